"""Frontier-aware, penalised PageRank (Eiron, McCurley and Tomlin 2004, sections 4 and 6)."""

from collections.abc import Callable

import numpy as np

from frontrank.api import Ranking
from frontrank.config.ranking import Loop, Penalty
from frontrank.ranker.graph.compact import Floats, Graph
from frontrank.ranker.methods.penalties import Walk, penalise
from frontrank.ranker.solvers import power
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.links import Links, SparseLinks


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
) -> Ranking:
    """Solve x = α·P_CC·x + v over the pages with links, then y = α·P_DC·x + v_D, and scale.

    `penalties.py` says how each penalty changes this. `teleport`, `dead_share` (b/d, counted
    from the links unless given) and an `alpha` that is an array have an entry for each node.
    `values` has one for each link, and P is these over their sum on each page, or over
    `min_total` if that is more: the rest of such a page's rank goes to the virtual node.

    If the residual is r, then (x, y) is within ‖r‖₁/(1 − ρ) of the truth, where ρ is the largest
    column sum of the matrix. Scaling to a sum of 1 at most doubles the relative error, and
    for that the larger of r's positive and negative parts may stand for ‖r‖₁. With an α of 1
    there is no such bound, and the solver stops on the size of its step.
    """
    links: Links
    solve: Callable[[Walk, float], tuple[Floats, float]] = power.solve
    if not isinstance(graph, Graph):
        links = graph
    elif loader.ready(len(graph.indices)):
        from frontrank.ranker.solvers.cold import CompiledLinks

        links = CompiledLinks(graph, values, min_total)
        solve = links.solve
    else:
        links = SparseLinks(graph, values, min_total)

    follow = alpha[links.pages] if isinstance(alpha, np.ndarray) else float(alpha)
    walk = Walk(links, np.full(len(links.pages), follow), teleport[links.pages])
    if penalty != "none":
        penalised = penalise(walk, _dead_shares(links, dead_share), penalty, loop, gamma)
        # If every landing page has only dead links, none is worse than another.
        if penalised.teleport.any() or np.count_nonzero(teleport) > np.count_nonzero(walk.teleport):
            walk = penalised

    jumps = 1.0
    if not walk.teleport.any():
        arrivals, error = np.zeros(len(links.pages)), 0.0
    elif walk.contraction >= 1:
        arrivals, jumps = power.solve_undamped(walk, tolerance)
        teleport, error = jumps * teleport, None
    else:
        arrivals, residual = solve(walk, tolerance / (2 * walk.error_gain))
        error = walk.error_gain * residual

    scores = links.spread(walk.per_link * arrivals)
    scores += teleport
    scores[links.pages] = visits = arrivals * walk.linger
    mass = float(scores.sum())
    scores /= mass
    virtual = float(teleport.sum() - teleport[links.pages].sum() + jumps * walk.teleport.sum())
    bound = None if error is None else 2 * error / mass
    share = virtual / (float(visits.sum()) + virtual)
    return Ranking(scores, error_bound=bound, virtual_share=share)


def _dead_shares(links: Links, given: Floats | None) -> Floats:
    if given is not None:
        return np.clip(given[links.pages], 0, 1)
    if not links.penalty.any():
        return np.zeros(len(links.pages))
    # Dead links count by number, whatever values the links have.
    return links.collect(links.penalty.astype(np.float64), weighted=False) / links.degrees
