"""The real engine, store and ranker, on a virtual clock, against sites with a seeded history."""
