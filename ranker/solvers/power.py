"""PageRank by repeated products with the link matrix, for any penalty and any kind of `Links`."""

import numpy as np

from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.methods.penalties import Walk
from frontrank.ranker.solvers.iteration import contract, settle
from frontrank.ranker.solvers.links import Links


class Surfer:
    """One step u ↦ B·(F_CC·u + R·F_DC·u + v) of a walk."""

    def __init__(self, links: Links, walk: Walk) -> None:
        self._links = links
        self._walk = walk
        self._per_link = walk.follow / links.totals
        if walk.push_back is not None:
            self._kept, self._returned = push_back_shares(links, walk.push_back)
        if walk.bounce:
            self._bounced = bounce_shares(links)

    def step(self, arrivals: Floats, jumps: float = 1) -> Floats:
        """Return where `arrivals` go next, together with `jumps` times the teleport vector."""
        links = self._links
        flow = links.spread(self._per_link * arrivals)
        reached = flow[links.pages] + jumps * self._walk.teleport
        if self._walk.bounce:
            reached += links.collect(flow * self._bounced, weighted=False)
        if self._walk.push_back is None:
            return reached
        sent_back = np.zeros(len(flow))
        sent_back[links.pages] = self._returned * reached
        return self._kept * reached + links.collect(sent_back) / links.totals


def push_back_shares(links: Links, dead_share: Floats) -> tuple[Floats, Floats]:
    """Return what each page keeps, and what it returns for each unit of P on a link that leads to
    it.
    """
    pull = links.spread(1 / links.totals)[links.pages]
    linked = pull > 0
    returned = np.divide(dead_share, pull, out=np.zeros(len(pull)), where=linked)
    return 1 - dead_share * linked, returned


def bounce_shares(links: Links) -> Floats:
    """Return the share of each node's rank that goes back along each link that leads to it."""
    shares = links.spread(np.ones(len(links.pages)), weighted=False)
    shares[links.pages] = 0
    shares[links.penalty] = 0
    return np.divide(1, shares, out=shares, where=shares > 0)


def solve(
    links: Links, walk: Walk, start: Floats | None, residual_per_mass: float
) -> tuple[Floats, float]:
    """Return u, and a bound on its residual that is at most `residual_per_mass` times Σu."""
    return contract(
        Surfer(links, walk).step,
        walk.teleport if start is None else rescaled(links, walk, start),
        contraction=walk.contraction,
        allowed=lambda arrivals: residual_per_mass * float(arrivals.sum()),
    )


def solve_undamped(links: Links, walk: Walk, tolerance: float) -> tuple[Floats, float]:
    """Return u and the multiple of v that feeds it, for a walk in which some page never jumps.

    Rank may then never leave a set of pages, and u = M·u + v has no solution. So we look for the
    stationary walk instead, in which whatever does leave comes back by teleport.
    """
    surfer = Surfer(links, walk)
    landing = surfer.step(np.zeros(len(walk.teleport)))
    landing_mass = float(landing.sum())

    def closed_step(arrivals: Floats) -> Floats:
        moved = surfer.step(arrivals, jumps=0)
        return moved + max(0.0, 1 - float(moved.sum())) / landing_mass * landing

    arrivals = settle(closed_step, landing / landing_mass, tolerance=tolerance)
    lost = max(0.0, 1 - float(surfer.step(arrivals, jumps=0).sum()))
    return arrivals, lost / landing_mass


def rescaled(links: Links, walk: Walk, start: Floats) -> Floats:
    """Scale a guess so that it loses as much in a step as teleport brings in."""
    lost = float(start.sum() - Surfer(links, walk).step(start, jumps=0).sum())
    return start * (float(walk.teleport.sum()) / lost) if lost > 0 else walk.teleport
