"""What the ranking daemon reads from the store, and what it publishes there."""
