CREATE INDEX urls_by_host ON url_rows (host_id, state, id);
