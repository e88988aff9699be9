-- The log of what happened. It holds ids and times, but no address and no text.

-- One row for each addition to the log. `token` is random, so a number and its token name one
-- moment of one store's history. The log is whole after the lowest number here.
CREATE TABLE event_batches (batch INTEGER PRIMARY KEY, at REAL NOT NULL, token REAL NOT NULL);
-- A crawl that is older than its log knows nothing of what happened up to its last visit.
INSERT INTO event_batches SELECT 0, coalesce(max(visited_at), 0), random() FROM url_rows;

CREATE TABLE events (
    batch INTEGER NOT NULL,
    url_id INTEGER NOT NULL,  -- The page; for a link, the page that holds it.
    kind INTEGER NOT NULL,  -- events.Kind
    target_id INTEGER NOT NULL,  -- A link's target as it is written, or -1.
    at REAL NOT NULL,
    detail INTEGER,  -- For a page, its content hash before. For a link, how it broke or was mended.
    end_id INTEGER,  -- Where a link's redirects end, if that is not its target.
    broken_at REAL,  -- When a link broke that is broken no longer.
    PRIMARY KEY (batch, url_id, kind, target_id)
) WITHOUT ROWID;
CREATE INDEX events_by_url ON events (url_id, batch);
CREATE INDEX events_by_target ON events (target_id) WHERE target_id >= 0;
CREATE INDEX events_by_end ON events (end_id) WHERE end_id IS NOT NULL;
