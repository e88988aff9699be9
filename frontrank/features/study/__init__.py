"""Studying the link graph and its rankings: `rank`, `compare` and `analyze`."""
