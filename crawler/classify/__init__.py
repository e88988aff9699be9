"""From an answer to a verdict, also when the status code lies."""
