-- PostgreSQL fixed this view's columns when it was made, and takes new ones only at its end.
CREATE OR REPLACE VIEW urls AS
SELECT id, host_id, path, found_on, found_at, state, reason, dropped, entry, hops, http_status,
    target_id, attempts, doubted, first_visited_at, visited_at, worked_at, broken_at, mended_at,
    orphaned_at, due_at, seq, (SELECT origin FROM hosts WHERE hosts.id = host_id) || path AS url,
    cause, hinted
FROM url_rows;
