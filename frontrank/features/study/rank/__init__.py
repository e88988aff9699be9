"""Ranking a crawl or an edge file by any method."""
