-- Bytes that FTS5 gathers before it writes. A step's texts then make one segment, and not several.
INSERT INTO search_in_text (search_in_text, rank) VALUES ('hashsize', 16777216);

CREATE TRIGGER search_links_replaced AFTER UPDATE ON out_links BEGIN
    INSERT INTO search_former_links SELECT old.id, old.targets, old.anchors
    WHERE NOT EXISTS (SELECT 1 FROM search_former_links WHERE id = old.id);
END;
CREATE TRIGGER search_links_deleted AFTER DELETE ON out_links
WHEN EXISTS (SELECT 1 FROM search_pages WHERE id = old.id) BEGIN
    INSERT INTO search_former_links SELECT old.id, old.targets, old.anchors
    WHERE NOT EXISTS (SELECT 1 FROM search_former_links WHERE id = old.id);
END;
CREATE TRIGGER search_links_added AFTER INSERT ON out_links BEGIN
    INSERT INTO search_former_links (id) SELECT id FROM search_pages
    WHERE id = new.id AND NOT EXISTS (SELECT 1 FROM search_former_links WHERE id = new.id);
END;

-- A URL that ceases to stand for another takes the texts of its links away from that one.
CREATE TRIGGER search_alias_ended AFTER UPDATE OF target_id ON url_rows
WHEN old.target_id IS NOT NULL AND old.target_id IS NOT new.target_id BEGIN
    INSERT OR IGNORE INTO search_stale_anchors VALUES (old.target_id, old.id);
END;
