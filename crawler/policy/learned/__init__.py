"""URL rules that a crawl learns from its own visits, and that expire when a sample contradicts them."""
