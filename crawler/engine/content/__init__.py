"""Storing what a page holds, and deciding what is an edit and what a duplicate."""
