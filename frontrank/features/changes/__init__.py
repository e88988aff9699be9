"""The change log, its feed, and the systems that it is sent to."""
