"""How much of the seed-based rank a crawl has surely fetched.

Solve s = α·P·s + v with v on the entry points. Let c be the sum of s over the fetched URLs, and f
over those still to fetch. Whatever the latter link to, they can bring no more than f/(1 − α) into
being, so the fetched URLs hold at least c/(c + f/(1 − α)) of all that the crawl could ever fetch.
"""

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.graph.compact import Mask
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.solvers.incremental import IncrementalRank

# The solver's error is taken off the bound, and should cost it no more than this.
PRECISION = 1e-3


class Coverage:
    """The bound for a growing crawl."""

    def __init__(self, live: LiveGraph, *, alpha: float = 0.85) -> None:
        self._live = live
        self._alpha = alpha
        self._rank = IncrementalRank(live, alpha=alpha, teleport="seeds", jump=False)

    def update(self, entry_points: ArrayLike, fetched: Mask, pending: Mask) -> float:
        """Return the bound now. `fetched` and `pending` have an entry for each node."""
        if not (self._live.resolved[np.asarray(entry_points, dtype=np.intp)] >= 0).any():
            return 0.0
        if not pending.any():
            return float(fetched.any())
        ranks = self._rank.update(entry_points, PRECISION * (1 - self._alpha) / 4)
        held = float(np.einsum("n,n", ranks.scores, fetched)) - ranks.error_bound
        waiting = float(np.einsum("n,n", ranks.scores, pending)) + ranks.error_bound
        return held / (held + waiting / (1 - self._alpha)) if held > 0 else 0.0
