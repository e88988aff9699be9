-- 1 while the index may hold documents from before its latest whole copy. See changes/sender.py.
ALTER TABLE feeds ADD COLUMN needs_sweep INTEGER NOT NULL DEFAULT 0;

-- What `changes` lists, without the far more numerous events about links.
CREATE INDEX page_changes ON events (kind, batch, at) WHERE kind <= 5;
