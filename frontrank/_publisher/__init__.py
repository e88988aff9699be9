"""The ranking daemon: a process that follows the store, and publishes priorities and ranks."""
