-- The view `broken_links` reads `dead_links`, so that the ranker need not find them again.

-- The unpenalised default rank that each link of this page carries.
ALTER TABLE top_ranks ADD COLUMN flow REAL;
UPDATE top_ranks SET flow = sources.flow
FROM (SELECT source_id, max(flow) AS flow FROM top_broken_links GROUP BY source_id) AS sources
WHERE sources.source_id = top_ranks.id;

DROP VIEW broken_links;
DROP TABLE top_broken_links;

-- Bit 2 of `flags` marks links that do not count as broken: see dead_links.Flag.
CREATE VIEW broken_links AS
SELECT DISTINCT source.url AS page, target.url AS target, target.state, target.http_status, flow
FROM dead_links
JOIN urls AS source ON source.id = dead_links.page_id
JOIN urls AS target ON target.id = dead_links.target_id
LEFT JOIN top_ranks ON top_ranks.id = dead_links.page_id
WHERE flags & 2 = 0 AND source.dropped = 0 AND target.dropped = 0;
