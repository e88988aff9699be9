-- Types are SQLite's; the PostgreSQL adapter widens them. Times are Unix seconds.

-- Small JSON values: the remembered scope, the boosts, and the like.
CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);

-- `seq` counts the writes to `url_rows`, and `controls` the times that the crawl was steered.
CREATE TABLE clock (seq INTEGER NOT NULL, controls INTEGER NOT NULL);
INSERT INTO clock VALUES (0, 0);

CREATE TABLE hosts (
    id INTEGER PRIMARY KEY,
    origin TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,  -- The origin without its scheme.
    robots TEXT,
    robots_at REAL,
    platform TEXT,
    paused INTEGER NOT NULL DEFAULT 0,  -- By a person.
    trouble TEXT,  -- Why the engine holds it back.
    trouble_at REAL,
    lease_owner TEXT,
    lease_until REAL
);

-- Every URL ever seen. Ids are dense from 0 and never reused, so that they can index arrays.
CREATE TABLE url_rows (
    id INTEGER PRIMARY KEY,
    host_id INTEGER NOT NULL,
    path TEXT NOT NULL,  -- All that follows the host's origin.
    found_on INTEGER,
    found_at REAL NOT NULL,
    state TEXT NOT NULL,
    reason TEXT,
    dropped INTEGER NOT NULL DEFAULT 0,  -- Why it is out of the graph: urls.Dropped.
    entry INTEGER NOT NULL DEFAULT 0,  -- How it is known besides by links: urls.Entry.
    hops INTEGER NOT NULL DEFAULT 0,  -- Redirects in a row that led to its discovery.
    http_status INTEGER,
    target_id INTEGER,  -- What a redirect or a duplicate stands for.
    attempts INTEGER NOT NULL DEFAULT 0,  -- Visits in a row that did not work.
    doubted INTEGER NOT NULL DEFAULT 0,  -- It seemed gone at the last look, and gets another.
    first_visited_at REAL,
    visited_at REAL,
    worked_at REAL,
    broken_at REAL,
    mended_at REAL,
    orphaned_at REAL,
    due_at REAL,  -- The next visit. 0 means that someone asked for it now.
    seq INTEGER  -- The clock at its last change of meaning, if it had one since it was found.
);
CREATE INDEX urls_by_seq ON url_rows (seq, id) WHERE seq IS NOT NULL;
CREATE INDEX urls_by_due ON url_rows (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX urls_by_target ON url_rows (target_id) WHERE target_id IS NOT NULL;
CREATE INDEX urls_by_mending ON url_rows (mended_at) WHERE mended_at IS NOT NULL;
CREATE INDEX urls_by_orphaning ON url_rows (orphaned_at) WHERE orphaned_at IS NOT NULL;

-- What queries read. The subquery runs only for those that ask for `url`.
CREATE VIEW urls AS
SELECT *, (SELECT origin FROM hosts WHERE hosts.id = host_id) || path AS url FROM url_rows;

-- urls.key_of(url) finds a URL, but the text decides.
CREATE TABLE url_keys (
    url_key INTEGER NOT NULL,
    id INTEGER NOT NULL,
    PRIMARY KEY (url_key, id)
) WITHOUT ROWID;

CREATE TABLE counts (
    host_id INTEGER NOT NULL,
    state TEXT NOT NULL,
    urls INTEGER NOT NULL,
    PRIMARY KEY (state, host_id)
) WITHOUT ROWID;

-- What a URL held when it last worked.
CREATE TABLE documents (
    id INTEGER PRIMARY KEY,
    title TEXT,
    media_type TEXT,
    size INTEGER,
    etag TEXT,
    last_modified TEXT,
    noindex INTEGER NOT NULL,
    body_hash INTEGER,
    content_hash INTEGER,
    canonical_id INTEGER,
    changed_at REAL NOT NULL,  -- When a change was last seen, or else the first fetch.
    checks REAL NOT NULL,  -- Revisits, of which `changes` found a change, over `watched` seconds.
    changes REAL NOT NULL,  -- All three fade, so that recent habits count for more.
    watched REAL NOT NULL,
    notes TEXT  -- JSON: wanted pages, images and fragments, where there are any.
);
CREATE INDEX documents_by_body ON documents (body_hash) WHERE body_hash IS NOT NULL;
CREATE INDEX documents_by_canonical ON documents (canonical_id) WHERE canonical_id IS NOT NULL;

-- A page's links as linked: little-endian 32-bit ids, and a Zstandard frame that holds
-- one line of anchor text for each.
CREATE TABLE out_links (id INTEGER PRIMARY KEY, targets BLOB NOT NULL, anchors BLOB NOT NULL);

CREATE TABLE texts (id INTEGER PRIMARY KEY, body TEXT NOT NULL);

-- The last few times that a URL's answer changed.
CREATE TABLE history (
    url_id INTEGER NOT NULL,
    at REAL NOT NULL,
    state TEXT NOT NULL,
    http_status INTEGER,
    reason TEXT,
    PRIMARY KEY (url_id, at)
) WITHOUT ROWID;

CREATE TABLE sitemaps (
    url TEXT PRIMARY KEY,
    origin TEXT NOT NULL,
    depth INTEGER NOT NULL,
    due_at REAL NOT NULL DEFAULT 0,
    pages BLOB  -- The ids that it listed, packed like links.
);

-- URL shapes that the trap guard parked.
CREATE TABLE traps (
    shape TEXT PRIMARY KEY,
    reason TEXT NOT NULL,
    parked_at REAL NOT NULL,
    released INTEGER NOT NULL DEFAULT 0
);

-- Each engine's latest report on itself, as JSON.
CREATE TABLE engines (name TEXT PRIMARY KEY, beat_at REAL NOT NULL, report TEXT NOT NULL);

-- Published results. Readers see a generation only once all its arrays are written.
CREATE TABLE generations (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    created_at REAL,  -- Null while it is being written.
    summary TEXT
);
CREATE TABLE arrays (
    generation INTEGER NOT NULL,
    name TEXT NOT NULL,
    chunk INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (generation, name, chunk)
);

-- Coverage and freshness over time, thinned as it grows.
CREATE TABLE samples (
    at REAL PRIMARY KEY,
    visited INTEGER NOT NULL,
    queued INTEGER NOT NULL,
    broken INTEGER NOT NULL,
    coverage REAL,
    freshness REAL
);

-- The heads of the published arrays as rows, for the views.
CREATE TABLE top_ranks (id INTEGER PRIMARY KEY, rank REAL NOT NULL);
CREATE TABLE top_broken_links (
    target_id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    flow REAL NOT NULL,
    PRIMARY KEY (target_id, source_id)
) WITHOUT ROWID;

CREATE VIEW pages AS
SELECT urls.id, url, hosts.name AS host, state, http_status, reason, title, rank, visited_at
FROM urls
JOIN hosts ON hosts.id = urls.host_id
LEFT JOIN documents ON documents.id = urls.id
LEFT JOIN top_ranks ON top_ranks.id = urls.id
WHERE dropped = 0;

CREATE VIEW broken_links AS
SELECT source.url AS page, target.url AS target, target.state, target.http_status, flow
FROM top_broken_links
JOIN urls AS source ON source.id = source_id
JOIN urls AS target ON target.id = top_broken_links.target_id
WHERE source.dropped = 0 AND target.dropped = 0;
