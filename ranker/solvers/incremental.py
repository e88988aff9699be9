"""Frontier-aware PageRank that follows a live graph, at a cost that follows the change."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from frontrank.config.ranking import Teleport
from frontrank.ranker.graph.compact import Floats, Integers, Mask, node_ids
from frontrank.ranker.graph.growing import padded
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.methods.penalties import Walk
from frontrank.ranker.solvers import power
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.landing import JumpShares, Landing
from frontrank.ranker.solvers.links import SparseLinks


@dataclass(frozen=True, eq=False)
class Update:
    scores: Floats
    """One for each node. They sum to 1, and aliases have 0."""
    error_bound: float
    """A proven bound on the L1 error of `scores`."""
    host_share: Floats
    """For each host, the teleport share that one more page would get, on the scale of `scores`."""


class IncrementalRank:
    """Keeps settled scores y for the rows and residuals r for the nodes, so that always

        y + r = α·P·y + v.

    To push a page is to move its r into its y, and α·r/d into the r of each of its targets. The
    frontier is never pushed: its r is its score. Let R be the larger of the sums of the pages'
    positive and negative residuals. Then y + r falls short of the solution by at most α·R/(1 − α)
    in all, and exceeds it by no more. Scaled to a sum of 1, it is within twice that, relatively.

    With `balanced` teleport, a host's share of v may be off by `slack`, relatively, and the error
    bound is for the v in use.
    """

    def __init__(
        self,
        live: LiveGraph,
        *,
        alpha: float = 0.85,
        teleport: Teleport = "balanced",
        penalty: Literal["jump", "none"] = "jump",
        slack: float = 0.02,
    ) -> None:
        self._live = live
        self._alpha = alpha
        self._landing = Landing(live, teleport, jump=penalty == "jump", slack=slack)
        self._settled: Floats = np.zeros(0)
        self._residuals: Floats = np.zeros(0)
        self._row_shares: Floats = np.zeros(0)
        self._entry_points = np.zeros(0, dtype=np.int32)
        self._entry_shares: Floats = np.zeros(0)
        live.followers.add(self)

    def update(self, entry_points: ArrayLike = (), tolerance: float = 1e-6) -> Update:
        """Catch up with the graph.

        `entry_points` are the seeds for `seeds` teleport. Otherwise, those of them that have no
        links get a teleport share as if they were pages.
        """
        live = self._live
        live.refresh()
        shares = self._landing.shares(node_ids(entry_points, live.size))
        self._take_in(shares)
        if not (jumps := shares.total):
            return Update(np.zeros(live.size), 0.0, np.zeros(live.host_count))
        solve = self._push if loader.ready(len(live.rows.targets)) else self._solve_with_scipy
        gain = 2 * self._alpha / (1 - self._alpha)
        residual = solve(jumps, tolerance / max(gain, 1))
        scores = self._scores()
        mass = float(scores.sum())
        scores *= 1 / mass
        return Update(scores, gain * residual / mass, shares.next_page / mass)

    def retire(self, rows: Integers) -> None:
        """Take back all that these rows have pushed, and their teleport shares."""
        rows = rows[rows < len(self._settled)]
        self._push_amounts(rows, -self._settled[rows])
        self._residuals[self._live.rows.pages[rows]] -= self._row_shares[rows]
        self._row_shares[rows] = 0

    def compact(self, kept: Mask) -> None:
        kept = kept[: len(self._settled)]
        self._settled, self._row_shares = self._settled[kept], self._row_shares[kept]

    def _take_in(self, shares: JumpShares) -> None:
        """Add the change of the teleport vector to the residuals, and push the new rows."""
        rows, first_new = self._live.rows, len(self._settled)
        self._settled = padded(self._settled, len(rows))
        self._residuals = residuals = padded(self._residuals, self._live.size)
        before = padded(self._row_shares, len(rows))
        changed = np.flatnonzero(shares.rows != before)
        residuals[rows.pages[changed]] += shares.rows[changed] - before[changed]
        before[changed] = shares.rows[changed]
        residuals[self._entry_points] -= self._entry_shares
        residuals[shares.entry_points] += shares.entry_shares
        self._row_shares = before
        self._entry_points, self._entry_shares = shares.entry_points, shares.entry_shares
        # A changed page gives back most of what it took from its targets. That must cancel first.
        new = first_new + np.flatnonzero(rows.degrees[first_new:])
        self._push_amounts(new, residuals[rows.pages[new]])

    def _push_amounts(self, which: Integers, amounts: Floats) -> None:
        rows = self._live.rows
        self._settled[which] += amounts
        self._residuals[rows.pages[which]] -= amounts
        degrees = rows.degrees[which]
        per_link = self._alpha * amounts / np.maximum(degrees, 1)
        for run, targets in rows.links(which):
            np.add.at(self._residuals, targets, np.repeat(per_link[run], degrees[run]))

    def _push(self, jumps: float, residual_per_mass: float) -> float:
        from frontrank.ranker.solvers.kernels.rows import push

        rows = self._live.rows
        pages, targets = rows.pages.view(np.uint32), rows.targets.view(np.uint32)
        links = pages, rows.starts, rows.degrees, targets
        while True:  # Pushing changes the mass, though seldom by enough to need a second turn.
            allowed = 0.99 * residual_per_mass * self._mass(jumps)
            residual = push(*links, self._settled, self._residuals, self._alpha, allowed)
            if residual <= residual_per_mass * self._mass(jumps):
                return residual

    def _mass(self, jumps: float) -> float:
        """Return Σ(y + r), from the invariant."""
        return jumps + self._alpha * max(0.0, float(self._settled.sum()))

    def _solve_with_scipy(self, jumps: float, residual_per_mass: float) -> float:
        links = SparseLinks(self._live.snapshot())
        rows = self._live.row_of[links.pages]
        walk = Walk(np.full(len(rows), self._alpha), self._row_shares[rows])
        start = np.maximum(self._settled[rows] + self._residuals[links.pages], 0)
        settled, _ = power.solve(links, walk, residual_per_mass / 2, start)
        self._settled[rows] = settled
        self._residuals = links.spread(self._alpha * settled / links.totals)
        self._residuals[self._entry_points] += self._entry_shares
        self._residuals[links.pages] += walk.teleport - settled
        return float(np.abs(self._residuals[links.pages]).sum())

    def _scores(self) -> Floats:
        scores = self._residuals.copy()
        np.add.at(scores, self._live.rows.pages, self._settled)
        scores[self._live.non_canonical] = 0  # Only rounding errors are left there.
        return np.maximum(scores, 0, out=scores)
