-- The inverted indexes are emptied with the rest of the search index.
TRUNCATE search_in_title, search_in_path, search_in_staff_anchors, search_in_other_anchors,
    search_in_text;
