-- 1 while the index may hold documents from before its latest whole copy. See changes/sweeping.py.
ALTER TABLE feeds ADD COLUMN needs_sweep INTEGER NOT NULL DEFAULT 0;

-- Edits, moves and departures, which are few beside the new pages of a first crawl.
CREATE INDEX events_of_known_pages ON events (batch) WHERE kind BETWEEN 2 AND 5;
