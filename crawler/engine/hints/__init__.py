"""Hints: what a site says of its own changes, in sitemaps, feeds and lists of recent changes.

`discovery` finds the sources, `reader` reads them, `entries` decides which pages a reading
announces, and `trust` judges each source by what the visits then find.
"""
