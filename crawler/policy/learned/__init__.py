"""URL rules that a crawl learns from its visits, and that expire if a sample contradicts them."""
