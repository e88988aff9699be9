-- Why a URL is in its state, for the program: records.Cause. `reason` is the wording for people.
ALTER TABLE url_rows ADD COLUMN cause INTEGER;
