"""Named rankings: from settings and a graph with labels to one score for each URL."""
