"""The link-rot report as a file, and as posts to webhooks."""
