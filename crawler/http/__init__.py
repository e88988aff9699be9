"""One request and its answer, by HTTP or in a browser."""
