-- A tsvector holds few positions, so a long text takes several rows. `length` is in words.
CREATE TABLE search_in_title (id INTEGER NOT NULL, length INTEGER NOT NULL, words tsvector);
CREATE INDEX search_in_title_by_id ON search_in_title (id);
CREATE INDEX search_in_title_by_word ON search_in_title USING gin (words);

CREATE TABLE search_in_path (id INTEGER NOT NULL, length INTEGER NOT NULL, words tsvector);
CREATE INDEX search_in_path_by_id ON search_in_path (id);
CREATE INDEX search_in_path_by_word ON search_in_path USING gin (words);

CREATE TABLE search_in_staff_anchors (id INTEGER NOT NULL, length INTEGER NOT NULL, words tsvector);
CREATE INDEX search_in_staff_anchors_by_id ON search_in_staff_anchors (id);
CREATE INDEX search_in_staff_anchors_by_word ON search_in_staff_anchors USING gin (words);

CREATE TABLE search_in_other_anchors (id INTEGER NOT NULL, length INTEGER NOT NULL, words tsvector);
CREATE INDEX search_in_other_anchors_by_id ON search_in_other_anchors (id);
CREATE INDEX search_in_other_anchors_by_word ON search_in_other_anchors USING gin (words);

CREATE TABLE search_in_text (id INTEGER NOT NULL, length INTEGER NOT NULL, words tsvector);
CREATE INDEX search_in_text_by_id ON search_in_text (id);
CREATE INDEX search_in_text_by_word ON search_in_text USING gin (words);
