"""The one queue of new URLs, retries and revisits, and when a host may be requested."""
