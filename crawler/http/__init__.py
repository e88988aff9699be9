"""One request and its response, by HTTP or in a browser."""
