-- Every index of SQLite ends in the id by itself.
CREATE INDEX urls_by_host ON urls (host_id, state);
