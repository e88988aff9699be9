-- The URL rules that the crawl has learned: see crawler/policy/learned/.
CREATE TABLE learned_rules (
    pattern TEXT PRIMARY KEY,  -- As in learned/patterns.py. Commands call it the rule's shape.
    effect TEXT NOT NULL,  -- learned_rules.Effect.
    evidence TEXT NOT NULL,  -- One line for people.
    detector TEXT NOT NULL,  -- The name of the one that found it.
    learned_at REAL NOT NULL,
    checked_at REAL NOT NULL,  -- When its URLs were last sampled.
    released INTEGER NOT NULL DEFAULT 0  -- By a person, so it is off and is never learned again.
);

-- What each detector has seen of a pattern so far, so that a small budget adds up over the runs.
CREATE TABLE rule_evidence (
    detector TEXT NOT NULL,
    pattern TEXT NOT NULL,
    counts TEXT NOT NULL,  -- learned_rules.Evidence, as JSON. It holds hashes, and no text.
    updated_at REAL NOT NULL,
    PRIMARY KEY (detector, pattern)
);
