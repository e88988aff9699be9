"""From settings and URLs to the ranker's arrays, and back."""
