"""Comparing two rankings, or one with real use."""
