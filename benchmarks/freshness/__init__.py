"""How stale a nightly budget leaves a site whose real edits are replayed."""
