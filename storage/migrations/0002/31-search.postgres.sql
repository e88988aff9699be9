-- So that the words with one beginning are one range of the key.
ALTER TABLE search_vocabulary ALTER COLUMN word TYPE TEXT COLLATE "C";

CREATE FUNCTION search_keep_links() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF TG_OP = 'INSERT' THEN
        INSERT INTO search_former_links (id) SELECT id FROM search_pages WHERE id = new.id
        ON CONFLICT DO NOTHING;
    ELSIF TG_OP = 'UPDATE' OR EXISTS (SELECT 1 FROM search_pages WHERE id = old.id) THEN
        INSERT INTO search_former_links VALUES (old.id, old.targets, old.anchors)
        ON CONFLICT DO NOTHING;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER search_links_changed AFTER INSERT OR UPDATE OR DELETE ON out_links
FOR EACH ROW EXECUTE FUNCTION search_keep_links();

-- A text's words leave the vocabulary with it, so it is kept until they have.
CREATE FUNCTION search_keep_text() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO search_former_texts SELECT id, old.body FROM search_pages
    WHERE id = old.id AND text_hash IS NOT NULL ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
CREATE TRIGGER search_text_changed AFTER UPDATE OR DELETE ON texts
FOR EACH ROW EXECUTE FUNCTION search_keep_text();

-- A URL that ceases to stand for another takes the texts of its links away from that one.
CREATE FUNCTION search_end_alias() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO search_stale_anchors VALUES (old.target_id, old.id) ON CONFLICT DO NOTHING;
    RETURN NULL;
END $$;
CREATE TRIGGER search_alias_ended AFTER UPDATE OF target_id ON url_rows FOR EACH ROW
WHEN (old.target_id IS NOT NULL AND old.target_id IS DISTINCT FROM new.target_id)
EXECUTE FUNCTION search_end_alias();
