"""What becomes of a URL and of a host: pure functions of state, event and time."""
