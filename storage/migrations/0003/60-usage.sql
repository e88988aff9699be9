-- Visits to URLs that the crawl did not know when they were logged. Such a URL may hold a secret,
-- so only hashes of it are kept. Its visits count as soon as `url_keys` has its key.
CREATE TABLE unlinked_visits (
    url_key INTEGER NOT NULL,  -- As in `url_keys`.
    checksum INTEGER NOT NULL,  -- Tells apart the URLs that share a key.
    source_id INTEGER NOT NULL,  -- This and the weight are as in `visits`.
    weight REAL NOT NULL,
    visitor_bits INTEGER NOT NULL,  -- Each visitor sets one of 62 bits, so a few can be counted.
    PRIMARY KEY (url_key, checksum, source_id)
) WITHOUT ROWID;

-- Tells which lines of a log were counted from another: see features/usage/files.py.
CREATE TABLE access_log_days (
    day INTEGER NOT NULL,
    log_id INTEGER NOT NULL,  -- As in `access_logs`.
    checksums BLOB NOT NULL,  -- 32 bits for each request for a page, in the log's order.
    PRIMARY KEY (day, log_id)
);

-- The checksum of the last whole line that was counted, or NULL if there is none.
ALTER TABLE access_logs ADD COLUMN last_line INTEGER;
