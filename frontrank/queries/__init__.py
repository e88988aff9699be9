"""The queries behind the commands, the API and the dashboard. Each returns typed rows."""
