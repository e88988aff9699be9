CREATE INDEX sitemaps_by_origin ON sitemaps (origin);
