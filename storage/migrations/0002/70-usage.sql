-- People's visits, from access logs. Old ones have faded: see storage/usage.py.
CREATE TABLE visits (
    target_id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,  -- The referrer, or -1 if the crawl does not know it.
    weight REAL NOT NULL,
    PRIMARY KEY (target_id, source_id)
) WITHOUT ROWID;

-- How far each log has been counted. A log keeps its row when it is renamed or gzipped.
CREATE TABLE access_logs (
    id INTEGER PRIMARY KEY,
    origin TEXT NOT NULL,
    fingerprint TEXT NOT NULL,  -- Checksums of its first 1, 2, 4, ... lines.
    lines INTEGER NOT NULL,
    stamp TEXT NOT NULL  -- The file's size and time when it was last read to its end.
);
