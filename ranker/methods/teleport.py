"""Where the surfer lands after a jump."""

import numpy as np

from frontrank.config.ranking import Teleport
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Mask


def teleport_vector(
    graph: Graph, kind: Teleport, seeds: Floats | None = None, present: Mask | None = None
) -> Floats:
    """Return the teleport vector v, which sums to 1. `seeds` has a weight for each node.

    In a graph without any link, the nodes that are `present`, by default all, count as its pages.
    """
    pages = graph.crawled
    if not pages.any():
        pages = np.ones_like(pages) if present is None else present
    match kind:
        case "crawled":
            shares = pages.astype(np.float64)
        case "balanced":
            hosts, shares = graph.hosts[pages], np.zeros(graph.size)
            shares[pages] = 1 / np.bincount(hosts)[hosts]
        case "roots":
            shares = (pages & graph.roots).astype(np.float64)
            if not shares.any():
                raise RankError(
                    "Teleport to roots needs a page with links whose path is /, and there is none. "
                    "Choose another teleport, such as crawled."
                )
        case "seeds":
            if seeds is None or not is_weighting(seeds):
                raise RankError("Teleport to seeds needs a --seed with a weight above 0.")
            shares = seeds / seeds.max()  # So that the sum cannot overflow.
    shares /= shares.sum()
    return shares


def is_weighting(weights: Floats) -> bool:
    """Return whether these can be scaled into probabilities. Not so if any is NaN."""
    return bool(weights.min() >= 0 and 0 < weights.max() < np.inf)
