-- The parameters and path forms that brought nothing new on a host: see crawler/policy/noise.py.
CREATE TABLE lessons (
    shape TEXT PRIMARY KEY,
    remedy TEXT NOT NULL,  -- noise.Remedy.
    evidence TEXT NOT NULL,
    learnt_at REAL NOT NULL,
    released INTEGER NOT NULL DEFAULT 0
);

-- The pages that worked, but that the crawl could not get past: records.Obstacle.
CREATE TABLE obstacles (id INTEGER PRIMARY KEY, obstacle TEXT NOT NULL);
