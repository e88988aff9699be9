"""Where the surfer lands after a jump."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, node_ids

Teleport: TypeAlias = Literal["crawled", "balanced", "roots", "seeds"]


def teleport_vector(
    graph: Graph, kind: Teleport, seeds: ArrayLike | None = None, weights: ArrayLike | None = None
) -> Floats:
    """Return the teleport vector v, which sums to 1. `seeds` are node ids, and `weights` are
    theirs.
    """
    return teleport_over(graph.crawled, graph.hosts, graph.roots, kind, seeds, weights)


def teleport_over(
    crawled: Mask,
    hosts: Ids,
    roots: Mask,
    kind: Teleport,
    seeds: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Floats:
    """Return `teleport_vector` for a graph whose links are kept elsewhere."""
    if not len(crawled):
        return np.zeros(0)
    pages = crawled if crawled.any() else np.ones_like(crawled)
    match kind:
        case "crawled":
            shares = pages.astype(np.float64)
        case "balanced":
            shares = np.zeros(len(pages))
            shares[pages] = 1 / np.bincount(hosts[pages])[hosts[pages]]
        case "roots":
            shares = _root_shares(pages & roots)
        case "seeds":
            shares = _seed_shares(len(pages), seeds, weights)
        case _:
            raise RankError(
                f"No teleport is called {kind!r}: use crawled, balanced, roots or seeds."
            )
    shares /= shares.sum()
    return shares


def _root_shares(root_pages: Mask) -> Floats:
    if not root_pages.any():
        raise RankError(
            "Teleport to roots needs a page with links whose path is /, and there is none. "
            "Choose another teleport, such as crawled."
        )
    return root_pages.astype(np.float64)


def _seed_shares(size: int, seeds: ArrayLike | None, weights: ArrayLike | None) -> Floats:
    ids = node_ids([] if seeds is None else seeds, size)
    if not len(ids):
        raise RankError("Teleport to seeds needs at least one seed: name one with --seed.")
    shares = np.zeros(size)
    if weights is None:
        shares[ids] = 1
        return shares
    given = np.asarray(weights, dtype=np.float64)
    if given.shape != ids.shape or not is_weighting(given):
        raise RankError("Give each seed a weight of 0 or more, and at least one above 0.")
    np.add.at(shares, ids, given / given.max())
    return shares


def is_weighting(weights: Floats) -> bool:
    """Return whether these can be scaled into probabilities. Not so if any is NaN."""
    return bool(weights.min() >= 0 and 0 < weights.max() < np.inf)
