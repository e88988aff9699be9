-- Words arrive folded, so the quickest tokenizer will do. No table keeps a copy of its text.
CREATE VIRTUAL TABLE search_in_title USING fts5(words, content='', tokenize='ascii', columnsize=0);
CREATE VIRTUAL TABLE search_in_path USING fts5(words, content='', tokenize='ascii', columnsize=0);
CREATE VIRTUAL TABLE search_in_staff_anchors
    USING fts5(words, content='', tokenize='ascii', columnsize=0);
CREATE VIRTUAL TABLE search_in_other_anchors
    USING fts5(words, content='', tokenize='ascii', columnsize=0);
CREATE VIRTUAL TABLE search_in_text USING fts5(words, content='', tokenize='ascii');
INSERT INTO search_in_text (search_in_text, rank) VALUES ('automerge', 8);

-- FTS5 must be told the very words that it is to remove.
CREATE TRIGGER search_text_replaced AFTER UPDATE ON texts BEGIN
    INSERT INTO search_former_texts SELECT id, old.body FROM search_pages
    WHERE id = old.id AND text_hash IS NOT NULL
        AND NOT EXISTS (SELECT 1 FROM search_former_texts WHERE id = old.id);
END;
CREATE TRIGGER search_text_deleted AFTER DELETE ON texts BEGIN
    INSERT INTO search_former_texts SELECT id, old.body FROM search_pages
    WHERE id = old.id AND text_hash IS NOT NULL
        AND NOT EXISTS (SELECT 1 FROM search_former_texts WHERE id = old.id);
END;
