"""Moving a crawl's data out to files, and in from WARC files."""
