-- The structure of the text: see storage/content/blocks.py. Null until a page is read again.
ALTER TABLE texts ADD COLUMN markup BLOB;

-- One byte for each of `targets`: 1 if the link stands in the main content. Null if not known.
ALTER TABLE out_links ADD COLUMN in_content BLOB;
-- Likewise, bits for the ways in which the link is written: 1 relative to the page, 2 from the
-- root, and 4 with a host or under a <base>. 0 if it comes from no element.
ALTER TABLE out_links ADD COLUMN href_forms BLOB;

-- An ISO 639 code, as detected in the text, or else as the page declares it.
ALTER TABLE documents ADD COLUMN language TEXT;
-- ParseOptions.fingerprint of the last reading. Under other options, a page is fetched whole.
ALTER TABLE documents ADD COLUMN reader INTEGER;
-- 1 if a 304 would not do, because the text was erased or the headers have changed.
ALTER TABLE documents ADD COLUMN is_incomplete INTEGER NOT NULL DEFAULT 0;
-- "noindex", "nofollow" or both, if the X-Robots-Tag header said so.
ALTER TABLE documents ADD COLUMN robots TEXT;
-- Of the text, and the URL in lower case and without its scheme. Two spellings of a page share it.
ALTER TABLE documents ADD COLUMN spelling_hash INTEGER;
CREATE INDEX documents_by_spelling ON documents (spelling_hash) WHERE spelling_hash IS NOT NULL;
-- Hashes of the places that were new at the last ordinary visit, packed like links.
ALTER TABLE documents ADD COLUMN changed_places BLOB;

-- What a page said before each edit, for as long as the log remembers the edit.
CREATE TABLE page_versions (
    id INTEGER NOT NULL,
    replaced_at REAL NOT NULL,  -- When the edit was seen.
    changed_at REAL NOT NULL,  -- The document's `changed_at` until then.
    title TEXT,
    packed_text BLOB NOT NULL,  -- A Zstandard frame.
    markup BLOB,
    PRIMARY KEY (id, replaced_at)
);
CREATE INDEX page_versions_by_time ON page_versions (replaced_at);

-- The evidence on which changes on a host are no edits, as JSON: lifecycle.edits.EditFilter.
-- It holds hashes and counts, and no text.
CREATE TABLE edit_filters (host_id INTEGER PRIMARY KEY, evidence TEXT NOT NULL);

-- The text of a page that is locked or gone is no longer kept.
DELETE FROM texts WHERE id IN (
    SELECT id FROM url_rows WHERE state IN ('login', 'forbidden', 'dead'));
