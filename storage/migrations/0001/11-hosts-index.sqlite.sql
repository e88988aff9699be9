-- Every index of SQLite ends in the id by itself.
CREATE INDEX urls_by_host ON url_rows (host_id, state);
