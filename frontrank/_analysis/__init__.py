"""`analyze` and `compare`."""
