-- The search index is emptied here, and built again from the stored texts and links.
UPDATE search_progress SET value = '{}';
DELETE FROM search_pages;
DELETE FROM search_anchors;
DELETE FROM search_stale_anchors;
DELETE FROM search_former_texts;
DELETE FROM search_former_links;
DELETE FROM search_vocabulary;

ALTER TABLE search_anchors DROP COLUMN format;
ALTER TABLE search_pages DROP COLUMN is_locked;

-- The office documents whose text was not read, so that a search can say that there are some.
CREATE INDEX search_unread_documents ON search_pages (id)
    WHERE text_hash IS NULL AND kind IN ('pdf', 'word', 'spreadsheet', 'slides');
