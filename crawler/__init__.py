"""URLs, politeness, fetching, parsing and verdicts. Internal: the public API is `frontrank`."""
