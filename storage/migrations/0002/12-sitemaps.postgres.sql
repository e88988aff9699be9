-- A hash, since a B-tree refuses a long text.
CREATE INDEX sitemaps_by_origin ON sitemaps USING hash (origin);
