CREATE INDEX urls_by_host ON urls (host_id, state, id);
