"""Breadth first: URLs are fetched in the order in which they were found."""

import numpy as np

from frontrank.crawler.frontier.orders.base import KnownGraph, Order, Scores


class BreadthFirst(Order):
    follows_ranker = False

    def first_score(self, id: int) -> float:
        return 1 / (id + 1)

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        return 0.0

    def scores(self, graph: KnownGraph) -> Scores:
        return Scores(1 / np.arange(1, graph.size + 1, dtype=np.float64))
