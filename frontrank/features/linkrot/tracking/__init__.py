"""Keeping the table of dead links, and their events in the log, true to the crawl."""
