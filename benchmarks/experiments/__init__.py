"""The experiments of the five papers, rerun on a crawl and on a stored graph."""
