"""Search: the index that follows the crawl, and the queries on it."""
