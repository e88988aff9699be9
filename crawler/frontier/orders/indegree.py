"""The URL that the most fetched pages link to goes first."""

from frontrank.crawler.frontier.orders.base import KnownGraph, Order, Scores


class InDegree(Order):
    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        return 1.0

    def scores(self, graph: KnownGraph) -> Scores:
        return Scores(graph.in_degrees())
