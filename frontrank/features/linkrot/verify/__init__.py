"""The gate for a build: every reference of every page, read afresh and stored nowhere."""
