"""The crawl loop. It is the only part of `crawler` that uses the store."""
