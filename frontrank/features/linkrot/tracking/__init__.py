"""The one computation of broken links: the table `dead_links`, and its events in the log."""
