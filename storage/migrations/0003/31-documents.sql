-- A page's history of changes has moved to `url_rows`. `changes` stays, as the number of edits seen.
ALTER TABLE documents DROP COLUMN checks;
ALTER TABLE documents DROP COLUMN watched;
