"""Crawl an intranet most important page first.

`rank` runs any of the ranking methods on a graph of your own. `frontrank.client` talks to a
running daemon.
"""

from frontrank.api import Ranks, rank
from frontrank.ranker.errors import RankError

__all__ = ["RankError", "Ranks", "rank"]
