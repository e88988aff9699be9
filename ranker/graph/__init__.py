"""The link graph: compact for one computation, and live for a running crawl."""
