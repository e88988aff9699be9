"""Records, the schema and all SQL. Internal: the public API is `frontrank`."""
