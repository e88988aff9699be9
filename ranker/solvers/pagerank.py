"""Frontier-aware, penalised PageRank (Eiron, McCurley and Tomlin 2004, sections 4 and 6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Graph
from frontrank.ranker.methods.penalties import Loop, Penalty, Walk, penalise
from frontrank.ranker.methods.teleport import is_weighting
from frontrank.ranker.solvers import power
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.links import Links, SparseLinks

Solver: TypeAlias = Callable[[Walk, Floats | None, float], tuple[Floats, float]]

# For a single solve of fewer links than this, loading the kernels takes longer than they save.
WORTH_LOADING = 2_000_000


@dataclass(frozen=True, eq=False)
class Solution:
    scores: Floats
    """One for each node, the frontier included. They sum to 1."""
    error_bound: float | None
    """A proven bound on the L1 error of `scores`. None if alpha is 1: that stops on step size."""
    virtual_share: float
    """z/(Σx + z), the share of the virtual node: how much rank leaks out of the crawl."""
    jumps: float
    """z on the scale of `scores`: the part of them that came straight from teleport."""


def pagerank(
    graph: Graph | Links,
    *,
    teleport: Floats,
    alpha: float | Floats = 0.85,
    values: Floats | None = None,
    min_total: float = 0,
    penalty: Penalty = "none",
    loop: Loop = "teleport",
    gamma: float = 0.1,
    dead_share: Floats | None = None,
    tolerance: float = 1e-9,
    start: Floats | None = None,
) -> Solution:
    """Solve x = α·P_CC·x + v over the pages with links, then y = α·P_DC·x + v_D, and scale.

    `penalties.py` says how each penalty changes this. `teleport`, `dead_share` (b/d, counted
    from the links unless given) and an `alpha` that is an array have an entry for each node.
    `values` has one for each link, and P is these over their sum on each page, or over
    `min_total` if that is more: the rest of such a page's rank goes to the virtual node.
    `start` may hold earlier scores, of fewer nodes if the graph has grown since.

    If the residual is r, then (x, y) is within ‖r‖₁/(1 − ρ) of the truth, where ρ is the largest
    column sum of the matrix. Scaling to a sum of 1 at most doubles the relative error, and
    for that the larger of r's positive and negative parts may stand for ‖r‖₁.
    """
    links, solve = _engine(graph, values, min_total)
    if not len(links.penalty):
        return Solution(np.zeros(0), error_bound=0.0, virtual_share=1.0, jumps=1.0)
    _check(len(links.penalty), teleport, alpha, tolerance)
    follow = alpha[links.pages] if isinstance(alpha, np.ndarray) else float(alpha)
    walk = Walk(np.full(len(links.pages), follow), teleport[links.pages])
    if penalty != "none":
        penalised = penalise(walk, _dead_shares(links, dead_share), penalty, loop, gamma)
        # If every landing page has only dead links, none is worse than another.
        if penalised.teleport.any() or np.count_nonzero(teleport) > np.count_nonzero(walk.teleport):
            walk = penalised

    if not walk.teleport.any():
        return _solution(links, walk, teleport, np.zeros(len(links.pages)), error=0.0)
    if walk.contraction >= 1:
        arrivals, jumps = power.solve_undamped(links, walk, tolerance)
        return _solution(links, walk, teleport, arrivals, error=None, jumps=jumps)
    allowed = tolerance / (2 * walk.error_gain)
    arrivals, residual = solve(walk, _guess(links, walk, start), allowed)
    return _solution(links, walk, teleport, arrivals, error=walk.error_gain * residual)


def dead_shares(graph: Graph, values: Floats | None = None, min_total: float = 0) -> Floats:
    """Return each node's b/d: its share of links, by value if given, that lead to penalty pages."""
    links, _ = _engine(graph, values, min_total)
    shares = np.zeros(graph.size)
    shares[links.pages] = links.collect(graph.penalty.astype(np.float64)) / links.totals
    return shares


def _engine(graph: Graph | Links, values: Floats | None, min_total: float) -> tuple[Links, Solver]:
    if not isinstance(graph, Graph):
        return graph, partial(power.solve, graph)
    if values is not None:
        values = np.ascontiguousarray(values, dtype=np.float64)
        if values.shape != graph.indices.shape or not np.all((values > 0) & (values < np.inf)):
            raise RankError("Give each link one value, a number above 0.")
    if loader.ready(len(graph.indices), worth_loading=WORTH_LOADING):
        from frontrank.ranker.solvers import cold

        compiled = cold.CompiledLinks(graph, values, min_total)
        return compiled, partial(cold.solve, compiled)
    links = SparseLinks(graph, values, min_total)
    return links, partial(power.solve, links)


def _check(size: int, teleport: Floats, alpha: float | Floats, tolerance: float) -> None:
    if teleport.shape != (size,) or not is_weighting(teleport):
        raise RankError("Give each node a teleport share of 0 or more, and at least one above 0.")
    if np.shape(alpha) not in {(), (size,)} or not 0 <= np.min(alpha) <= np.max(alpha) <= 1:
        raise RankError("alpha must be a number from 0 to 1. Try 0.85.")
    if not tolerance > 0:
        raise RankError(f"The tolerance is {tolerance}, but must be above 0. Try 1e-9.")


def _dead_shares(links: Links, given: Floats | None) -> Floats:
    if given is not None:
        return np.clip(given[links.pages], 0, 1)
    if not links.penalty.any():
        return np.zeros(len(links.pages))
    # Dead links count by number, whatever values the links have.
    return links.collect(links.penalty.astype(np.float64), weighted=False) / links.degrees


def _guess(links: Links, walk: Walk, start: Floats | None) -> Floats | None:
    if start is None:
        return None
    known = links.pages[: np.searchsorted(links.pages, len(start))]
    guess = np.zeros(len(links.pages))
    guess[: len(known)] = start[known]
    if not is_weighting(guess):
        return None
    return guess if walk.linger is None else guess / walk.linger


def _solution(
    links: Links,
    walk: Walk,
    teleport: Floats,
    arrivals: Floats,
    *,
    error: float | None,
    jumps: float = 1,
) -> Solution:
    """Take the one step to the frontier, and scale."""
    scores = links.spread(walk.follow / links.totals * arrivals)
    scores += teleport if jumps == 1 else jumps * teleport
    scores[links.pages] = visits = walk.visits(arrivals)
    mass = float(scores.sum())
    scores /= mass
    virtual = jumps * float(teleport.sum() - teleport[links.pages].sum() + walk.teleport.sum())
    return Solution(
        scores,
        error_bound=None if error is None else 2 * error / mass,
        virtual_share=virtual / (float(visits.sum()) + virtual),
        jumps=virtual / mass,
    )
