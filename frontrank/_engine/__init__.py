"""The loop: queue, fetch, parse, store, rank."""
