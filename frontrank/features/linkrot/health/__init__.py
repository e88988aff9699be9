"""Problems of pages that work: stale pages, orphans, duplicates and the like."""
