"""The SQL of the plan: the queue, revisits, sources of hints and the accounts of requests."""
