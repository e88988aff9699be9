"""The plan: what each request is worth, when each URL is due, and how many requests may be made."""
