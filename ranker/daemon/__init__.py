"""The ranking daemon: it follows the store, and publishes ranks and priorities."""
