-- The search index. All tables named search_* are derived from the others.

-- How far the index has got, as JSON.
CREATE TABLE search_progress (value TEXT NOT NULL);
INSERT INTO search_progress VALUES ('{}');

-- The fetched pages that may be found, as they were when indexed.
CREATE TABLE search_pages (
    id INTEGER PRIMARY KEY,
    title TEXT NOT NULL,
    kind TEXT,
    modified_at INTEGER NOT NULL,
    prose INTEGER NOT NULL,  -- From 0 for a bare list of links to 100 for a text without any.
    text_hash INTEGER  -- Null if no text is indexed.
);

-- The commonest texts of the links to a URL: one to a line, after a digit that is its weight.
CREATE TABLE search_anchors (
    id INTEGER PRIMARY KEY,
    staff TEXT NOT NULL,  -- From pages that staff search may show.
    other TEXT NOT NULL
);

-- An indexed text that has been replaced or deleted, until its words have left the index.
CREATE TABLE search_former_texts (id INTEGER PRIMARY KEY, body TEXT NOT NULL);
