-- The plan of revisits. Only planning.py and revisits.py use these columns, so they are not in UrlRow.
-- What visits have shown: `plan_checks` of them found `plan_changes` changes in `plan_watched`
-- seconds. All three fade, so that recent visits count for more.
ALTER TABLE url_rows ADD COLUMN plan_checks REAL;
ALTER TABLE url_rows ADD COLUMN plan_changes REAL;
ALTER TABLE url_rows ADD COLUMN plan_watched REAL;
-- How many early revisits it still gets, to see whether it lists recent changes.
ALTER TABLE url_rows ADD COLUMN plan_trials INTEGER;
-- What follows from that and from the ranks: its rank over the average page's, its unannounced
-- changes a second, and the seconds between visits that it deserves. Null until it is planned.
ALTER TABLE url_rows ADD COLUMN plan_weight REAL;
ALTER TABLE url_rows ADD COLUMN plan_rate REAL;
ALTER TABLE url_rows ADD COLUMN plan_interval REAL;

UPDATE url_rows SET plan_checks = checks, plan_changes = changes, plan_watched = watched
FROM documents WHERE documents.id = url_rows.id AND checks > 0;

-- The same history for all of a host's URLs together. It is the prior for each of them.
CREATE TABLE host_histories (
    host_id INTEGER PRIMARY KEY,
    changes REAL NOT NULL,
    watched REAL NOT NULL
);
INSERT INTO host_histories
SELECT host_id, sum(plan_changes), sum(plan_watched) FROM url_rows WHERE plan_checks > 0
GROUP BY host_id;

-- Where each host's requests went, for each of the last few days.
CREATE TABLE host_days (
    host_id INTEGER NOT NULL,
    day TEXT NOT NULL,  -- The local date.
    requests INTEGER NOT NULL DEFAULT 0,  -- Of all kinds.
    changes_found INTEGER NOT NULL DEFAULT 0,
    freshness REAL,  -- At the day's last measurement.
    PRIMARY KEY (host_id, day)
) WITHOUT ROWID;

-- The sitemaps, feeds and pages that say what has changed. hint_sources.HintSource explains them.
CREATE TABLE hint_sources (
    id INTEGER PRIMARY KEY,  -- From 1.
    url TEXT NOT NULL,
    host_id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    named_by TEXT NOT NULL,
    root_id INTEGER NOT NULL,
    depth INTEGER NOT NULL DEFAULT 0,
    mentions INTEGER NOT NULL DEFAULT 0,
    due_at REAL,
    poll_at REAL,
    read_at REAL,
    problem TEXT,
    etag TEXT,
    last_modified TEXT,
    is_trusted INTEGER NOT NULL DEFAULT 1,
    hint_precision REAL NOT NULL DEFAULT 0.5,
    hints_checked REAL NOT NULL DEFAULT 0,
    hints_true REAL NOT NULL DEFAULT 0,
    changes_seen REAL NOT NULL DEFAULT 0,
    changes_announced REAL NOT NULL DEFAULT 0,
    pages BLOB,  -- The ids that it listed at its last reading, packed like links.
    digests BLOB  -- Eight bytes for each of those, from the entry's address and date.
);
CREATE INDEX hint_sources_by_host ON hint_sources (host_id);
CREATE INDEX hint_sources_by_due ON hint_sources (due_at);
CREATE INDEX hint_sources_by_poll ON hint_sources (poll_at);

-- Format 2 did not record who named a sitemap. If the guess here is wrong, the index that does
-- name it adds it again.
INSERT INTO hint_sources (id, url, host_id, kind, named_by, root_id, depth, due_at, pages)
SELECT row_number() OVER (ORDER BY url), url, hosts.id, 'sitemap',
    coalesce(
        (SELECT min(url) FROM sitemaps AS parent
            WHERE parent.origin = sitemaps.origin AND parent.depth = sitemaps.depth - 1),
        sitemaps.origin || '/robots.txt'),
    row_number() OVER (ORDER BY url), depth, sitemaps.due_at, pages
FROM sitemaps JOIN hosts ON hosts.origin = sitemaps.origin;
DROP TABLE sitemaps;

-- `hinted` is now the id of the source that has announced a change since the last visit, or 0.
UPDATE url_rows SET hinted = 0 WHERE hinted <> 0;
CREATE INDEX urls_by_hint ON url_rows (hinted) WHERE hinted > 0;
