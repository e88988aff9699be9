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
