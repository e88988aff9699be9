"""Frontier-aware PageRank that follows a live graph, by correcting its last solution."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from frontrank.config.ranking import Teleport
from frontrank.ranker.graph.compact import Floats, Ids, Mask, node_ids, ratio
from frontrank.ranker.graph.live import DROPPED, LiveGraph
from frontrank.ranker.graph.rows import padded
from frontrank.ranker.methods.penalties import Walk
from frontrank.ranker.solvers import power
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.links import SparseLinks

# The solver's error is taken off the coverage, and should cost it no more than this.
COVERAGE_PRECISION = 1e-3


@dataclass(frozen=True, eq=False)
class Update:
    scores: Floats
    """One for each node. They sum to 1, and aliases have 0."""
    error_bound: float
    """A proven bound on the L1 error of `scores`."""
    host_share: Floats
    """For each host, the teleport share that one more page would get, on the scale of `scores`."""


class IncrementalRank:
    """Keeps a score y for each page. Under the present graph, these leave the residual

        r = α·P·y + v − y,

    which is small except near what has changed. The frontier has no y: its r is its score. Let R be
    the larger of the sums of the pages' positive and negative residuals. Then y + r falls short of
    the solution by at most α·R/(1 − α) in all, and exceeds it by no more. Scaled to a sum of 1, it
    is within twice that, relatively.

    `jump` applies the jump penalty.
    """

    def __init__(self, live: LiveGraph, alpha: float, teleport: Teleport, *, jump: bool) -> None:
        self._live, self._alpha = live, alpha
        self._teleport, self._jump = teleport, jump
        self._settled: Floats = np.zeros(0)  # y.

    def update(self, entry_points: ArrayLike = (), tolerance: float = 1e-6) -> Update:
        """Catch up with the graph.

        `entry_points` are the seeds for `seeds` teleport. Otherwise, those of them that have no
        links get a teleport share as if they were pages.
        """
        live = self._live
        live.refresh()
        landing = self._landing(node_ids(entry_points, live.size))
        if not landing.any():
            return Update(np.zeros(live.size), 0.0, np.zeros(live.host_count))
        teleport, next_page = self._shares(landing)
        self._settled = padded(self._settled, live.size)
        solve = self._push if loader.ready(int(live.links.lengths.sum())) else self._iterate
        gain = 2 * self._alpha / (1 - self._alpha)
        scores, residual = solve(teleport, tolerance / max(gain, 1))
        mass = float(np.maximum(scores, 0, out=scores).sum())
        scores *= 1 / mass
        return Update(scores, gain * residual / mass, next_page / mass)

    def _landing(self, entry_points: Ids) -> Mask:
        """Return the nodes that jumps land on.

        Where the chosen teleport has none, as with `roots` before a root is fetched, they land on
        all pages, and without pages on all nodes.
        """
        live = self._live
        crawled, is_entry = live.links.lengths > 0, np.zeros(live.size, np.bool_)
        entries = live.resolved[entry_points]
        is_entry[entries[entries != DROPPED]] = True
        chosen = {"roots": live.roots, "seeds": is_entry}.get(self._teleport, crawled)
        if (landing := (chosen & crawled) | (is_entry & ~crawled)).any():
            return landing
        return crawled if crawled.any() else live.canonical

    def _shares(self, landing: Mask) -> tuple[Floats, Floats]:
        """Return v, of any sum, and for each host the share that one more page would get."""
        live, teleport = self._live, landing.astype(np.float64)
        next_page = np.full(live.host_count, float(self._teleport == "crawled"))
        if self._teleport == "balanced":
            sizes = np.bincount(live.hosts[landing], minlength=live.host_count)
            teleport *= ratio(1, sizes).take(live.hosts)
            next_page = 1 / (sizes + 1)
        if self._jump:
            pages, sound = np.flatnonzero(live.dead), teleport.copy()
            sound[pages] *= 1 - live.dead[pages] / live.links.lengths[pages]
            if sound.any():  # If each landing page has only dead links, none is worse than another.
                teleport = sound
        return teleport, next_page

    def _push(self, teleport: Floats, residual_per_mass: float) -> tuple[Floats, float]:
        """Correct y where the residual is. Return y + r, and R."""
        from frontrank.ranker.solvers.kernels.push import PushState, push

        links, residuals = self._live.links, teleport
        targets = links.targets.view(np.uint32)
        state = PushState(links.starts, links.lengths, targets, self._settled, residuals)
        residual = push(state, self._alpha, residual_per_mass)
        return np.add(residuals, self._settled, out=residuals), residual

    def _iterate(self, teleport: Floats, residual_per_mass: float) -> tuple[Floats, float]:
        """Do as `_push` does with SciPy, by iterating from the last scores."""
        links = SparseLinks(self._live.snapshot())
        pages = links.pages
        walk = Walk(links, np.full(len(pages), self._alpha), teleport[pages])
        start = self._settled[pages] if walk.teleport.any() else None  # Else the solution is 0.
        settled, _ = power.solve(walk, residual_per_mass / 2, start)
        scores = links.spread(walk.per_link * settled) + teleport
        self._settled[:] = scores
        return scores, float(np.abs(scores[pages] - settled).sum())


class Coverage:
    """A lower bound on the share of the seed-based rank that a growing crawl has fetched.

    Solve s = α·P·s + v with v on the entry points. Let c be the sum of s over the fetched URLs, and
    f over those still to fetch. Whatever the latter link to, they can bring no more than f/(1 − α)
    into being, so the fetched URLs hold at least c/(c + f/(1 − α)) of all that could be fetched.
    """

    def __init__(self, live: LiveGraph, *, alpha: float = 0.85) -> None:
        self._live, self._alpha = live, alpha
        self._rank = IncrementalRank(live, alpha, "seeds", jump=False)

    def update(self, entry_points: ArrayLike, fetched: Mask, pending: Mask) -> float:
        """Return the bound now. `fetched` and `pending` have an entry for each node."""
        if not (self._live.resolved[np.asarray(entry_points, dtype=np.intp)] >= 0).any():
            return 0.0
        if not pending.any():
            return float(fetched.any())
        ranks = self._rank.update(entry_points, COVERAGE_PRECISION * (1 - self._alpha) / 4)
        held = float(np.einsum("n,n", ranks.scores, fetched)) - ranks.error_bound
        waiting = float(np.einsum("n,n", ranks.scores, pending)) + ranks.error_bound
        return held / (held + waiting / (1 - self._alpha)) if held > 0 else 0.0
