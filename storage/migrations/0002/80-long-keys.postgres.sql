-- A site chooses these keys, and a B-tree takes none over 2,704 bytes. A hash index takes any.
-- With such a constraint, ON CONFLICT can only DO NOTHING.
ALTER TABLE hosts DROP CONSTRAINT hosts_origin_key, ADD EXCLUDE USING hash (origin WITH =);
ALTER TABLE sitemaps DROP CONSTRAINT sitemaps_pkey, ADD EXCLUDE USING hash (url WITH =);
ALTER TABLE sitemaps REPLICA IDENTITY FULL;
ALTER TABLE traps DROP CONSTRAINT traps_pkey, ADD EXCLUDE USING hash (shape WITH =);
ALTER TABLE traps REPLICA IDENTITY FULL;
