-- The links that are broken, as of the mark `dead_links` in `meta`. Their past is in `events`.
CREATE TABLE dead_links (
    page_id INTEGER NOT NULL,
    linked_id INTEGER NOT NULL,  -- As the page has it.
    target_id INTEGER NOT NULL,  -- The broken URL at which its redirects end.
    flags INTEGER NOT NULL,  -- dead_links.Flag
    broken_at REAL NOT NULL,
    PRIMARY KEY (page_id, linked_id)
) WITHOUT ROWID;
CREATE INDEX dead_links_by_linked ON dead_links (linked_id);
