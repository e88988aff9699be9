"""What a deletion, a move or a repair would do, worked out on a copy of the crawl in memory."""
