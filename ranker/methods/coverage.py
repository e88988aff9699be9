"""How much of the seed-based rank a crawl has surely fetched.

Solve s = α·P·s + v with v on the entry points. Let c be the sum of s over the fetched URLs, and f
over those still to fetch. Whatever the latter link to, they can bring no more than f/(1 − α) into
being, so the fetched URLs hold at least c/(c + f/(1 − α)) of all that the crawl could ever fetch.
"""

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Mask
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.methods.teleport import teleport_vector
from frontrank.ranker.solvers.incremental import IncrementalRank
from frontrank.ranker.solvers.pagerank import pagerank

# The solver's error is taken off the bound, and should cost it no more than this.
PRECISION = 1e-3


class Coverage:
    """The bound for a growing crawl."""

    def __init__(self, live: LiveGraph, *, alpha: float = 0.85) -> None:
        self._live = live
        self._alpha = alpha
        self._rank = IncrementalRank(live, alpha=alpha, teleport="seeds", penalty="none")

    def update(self, entry_points: ArrayLike, fetched: Mask, pending: Mask) -> float:
        """Return the bound now. `fetched` and `pending` have an entry for each node."""
        if not (self._live.resolved[np.asarray(entry_points, dtype=np.intp)] >= 0).any():
            return 0.0
        ranks = self._rank.update(entry_points, _tolerance(self._alpha))
        return _bound(ranks.scores, ranks.error_bound, fetched, pending, self._alpha)


def coverage(
    graph: Graph, entry_points: ArrayLike, fetched: Mask, pending: Mask, *, alpha: float = 0.85
) -> float:
    """Return the bound for a graph as it stands."""
    if not 0 <= alpha < 1:
        raise RankError(f"alpha is {alpha}, but coverage needs it from 0 to below 1. Try 0.85.")
    if not np.size(entry_points):
        return 0.0
    teleport = teleport_vector(graph, "seeds", entry_points)
    ranks = pagerank(graph, teleport=teleport, alpha=alpha, tolerance=_tolerance(alpha))
    return _bound(ranks.scores, ranks.error_bound or 0.0, fetched, pending, alpha)


def _tolerance(alpha: float) -> float:
    return PRECISION * (1 - alpha) / 4


def _bound(scores: Floats, error: float, fetched: Mask, pending: Mask, alpha: float) -> float:
    if not scores.shape == fetched.shape == pending.shape:
        raise RankError("Say of each node whether it is fetched, and whether it is pending.")
    if not pending.any():
        return float(fetched.any())
    held = max(0.0, float(np.einsum("n,n", scores, fetched)) - error)
    unseen = (float(np.einsum("n,n", scores, pending)) + error) / (1 - alpha)
    return held / (held + unseen) if held else 0.0
