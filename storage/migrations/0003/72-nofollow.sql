-- The pages with links that nofollow keeps from being checked, which `broken` counts.
CREATE INDEX documents_with_nofollow ON documents (id) WHERE notes LIKE '%"nofollow":%';
