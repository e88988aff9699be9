"""Link rot: broken links, the report, `verify`, `whatif` and `health`."""
