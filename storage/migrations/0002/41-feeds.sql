-- How far each of the `[[feeds]]` has got.
CREATE TABLE feeds (
    name TEXT PRIMARY KEY,  -- The index's URL.
    copy TEXT NOT NULL,  -- Names the latest whole copy. Each document that we write carries it.
    started_at REAL NOT NULL,  -- Since when the index has waited for that copy.
    cursor TEXT,
    stamp TEXT,  -- What we last wrote into the index's own metadata.
    sent_through INTEGER,  -- The last batch of the log that was sent whole. Null during a copy.
    problem TEXT
);

-- The pages that an index has refused. They are sent again as they are by then.
CREATE TABLE feed_retries (
    feed TEXT NOT NULL,
    url_id INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    due_at REAL NOT NULL,
    error TEXT NOT NULL,  -- Its status and type. The server's own words may quote the page.
    PRIMARY KEY (feed, url_id)
) WITHOUT ROWID;
CREATE INDEX feed_retries_by_due ON feed_retries (feed, due_at);
