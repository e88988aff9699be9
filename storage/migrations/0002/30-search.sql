-- Each page is indexed anew, a few at a time. Until then its `edit` is 0.
ALTER TABLE search_pages ADD COLUMN edit INTEGER NOT NULL DEFAULT 0;  -- The write that saved it.
ALTER TABLE search_pages ADD COLUMN length INTEGER NOT NULL DEFAULT 0;  -- Characters of text.
ALTER TABLE search_pages ADD COLUMN language INTEGER NOT NULL DEFAULT 0;  -- 0 if it is not known.
ALTER TABLE search_pages ADD COLUMN is_locked INTEGER NOT NULL DEFAULT 0;
-- Set for a duplicate that is indexed because staff may see it, and not the page that it copies.
ALTER TABLE search_pages ADD COLUMN copy_of INTEGER;
CREATE INDEX search_pages_by_edit ON search_pages (edit, length, language);
CREATE INDEX search_pages_by_original ON search_pages (copy_of) WHERE copy_of IS NOT NULL;

-- The format under which a row's words were folded.
ALTER TABLE search_anchors ADD COLUMN format INTEGER NOT NULL DEFAULT 1;

-- The links that a page had when it was indexed, from their change until it is indexed again.
CREATE TABLE search_former_links (id INTEGER PRIMARY KEY, targets BLOB, anchors BLOB);

-- URLs whose link texts are out of date, each with a page whose link to it has changed.
CREATE TABLE search_stale_anchors (
    id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    PRIMARY KEY (id, source_id)
) WITHOUT ROWID;

-- The words of titles and texts, folded, with their stem in each language that they occur in.
CREATE TABLE search_vocabulary (
    word TEXT NOT NULL,
    language INTEGER NOT NULL,
    stem TEXT NOT NULL,
    written TEXT,  -- With its accents, if it has any.
    PRIMARY KEY (word, language)
) WITHOUT ROWID;
-- Half of all words are their own stems, and the key finds those.
CREATE INDEX search_vocabulary_by_stem ON search_vocabulary (stem) WHERE stem <> word;
