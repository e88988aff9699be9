"""The URL with the highest frontier-aware PageRank goes first, weighted by its host's size."""

import numpy as np

from frontrank.crawler.frontier.orders.base import Floats, KnownGraph, Order, Scores


class ByRank(Order):
    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def passed_on(self, score: float, links: int, *, is_redirect: bool, teleport: float) -> float:
        """Take one step of the random surfer. A redirect is no step, so it passes on all."""
        return (score if is_redirect else self._alpha * (score + teleport)) / max(links, 1)

    def scores(self, graph: KnownGraph) -> Scores:
        ranks = graph.frontier_rank()
        if not (graph.is_balanced and len(ranks.host_share)):
            return ranks
        weights = host_weights(*graph.host_sizes())
        np.multiply(ranks.by_id, weights[graph.hosts], out=ranks.by_id)
        return Scores(ranks.by_id, ranks.host_share * weights)


def host_weights(crawled: Floats, queued: Floats) -> Floats:
    """Return the cube root of each host's known size, over the largest.

    `balanced` gives all hosts the same, but a large host ends up with more of the rank. Weights
    near the size itself would let the first large host swallow the crawl.
    """
    sizes = crawled + queued
    # A host that has shown no links yet may be the largest of all.
    return np.where(crawled > 0, np.cbrt(sizes / sizes.max(initial=1)), 1.0)
