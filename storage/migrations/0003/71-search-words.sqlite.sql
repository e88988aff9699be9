-- The inverted indexes are emptied with the rest of the search index.
INSERT INTO search_in_title (search_in_title) VALUES ('delete-all');
INSERT INTO search_in_path (search_in_path) VALUES ('delete-all');
INSERT INTO search_in_staff_anchors (search_in_staff_anchors) VALUES ('delete-all');
INSERT INTO search_in_other_anchors (search_in_other_anchors) VALUES ('delete-all');
INSERT INTO search_in_text (search_in_text) VALUES ('delete-all');
