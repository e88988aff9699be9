"""WARC archives (ISO 28500), through warcio."""
