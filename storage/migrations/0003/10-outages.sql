-- A chain of redirects ends at a page that works, so that the moves of years do not add up.
UPDATE url_rows SET hops = 0 WHERE hops > 0 AND worked_at IS NOT NULL;

-- The seconds of a host's outage that were watched, which count towards believe_outage_after.
ALTER TABLE hosts ADD COLUMN downtime REAL NOT NULL DEFAULT 0;
-- When a probe last found the host down.
ALTER TABLE hosts ADD COLUMN probed_at REAL;
