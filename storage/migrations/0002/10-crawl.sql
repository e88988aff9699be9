-- Why a URL is in its state, for the program: records.Cause. `reason` is the wording for people.
ALTER TABLE url_rows ADD COLUMN cause INTEGER;
-- 1 while `due_at` is early because a sitemap says that the page has changed.
ALTER TABLE url_rows ADD COLUMN hinted INTEGER NOT NULL DEFAULT 0;

-- Format 1 knew these by their wording alone.
UPDATE url_rows SET cause = CASE
    WHEN dropped = 3 THEN 7
    WHEN reason IN (SELECT reason FROM traps) THEN 2
    WHEN reason = 'a rule rewrites it' THEN 3
    WHEN reason = 'a redirect loop' THEN 4
    WHEN reason LIKE 'more than % redirects in a row (limits.redirects)' THEN 5
    WHEN reason = 'nothing links to it any more' THEN 6
    WHEN state = 'skipped' THEN 1
END WHERE state IN ('skipped', 'redirect', 'dead') AND reason IS NOT NULL;
UPDATE url_rows SET found_on = NULL WHERE found_on IN (SELECT id FROM url_rows WHERE dropped = 3);

-- lifecycle.host.Phase. `trouble` says why it is not ok, and `trouble_at` since when.
ALTER TABLE hosts ADD COLUMN phase TEXT NOT NULL DEFAULT 'ok';
UPDATE hosts SET phase = 'down' WHERE trouble IS NOT NULL;

-- A large crawl has a million outside URLs, and few of them were ever checked or dropped.
CREATE INDEX urls_settled_outside ON url_rows (id)
    WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0);

CREATE INDEX sitemaps_by_due ON sitemaps (due_at);
