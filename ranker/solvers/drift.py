"""How far a live graph's PageRank can have moved from scores that were computed earlier.

Over all nodes, the scores solve s = B·w with w = α·P·s + v, where B is push-back's matrix or the
identity, and v has the same entry for each page (times g/d with the jump penalty). Mark what has
changed with ′. Since B′ and P′ create no rank, ‖s′ − s‖₁ ≤ ‖r‖₁/(1 − α) for the residual

    r = B′·(α·(P′ − P)·s + v′ − v) + (B′ − B)·w,

and scaling to a sum of 1 at most doubles that. Only the changed pages have a column in P′ − P.
B's column i keeps 1 − β and returns β over the in-links, in proportion to P[i, ·]. So it moves by
at most 2·|β′ − β| + 2·min(β, β′)·min(1, ‖P′[i, ·] − P[i, ·]‖₁/‖P[i, ·]‖₁).
"""

from typing import Any

import numpy as np

from frontrank.ranker.graph.compact import (
    Floats,
    Ids,
    Integers,
    Mask,
    Singles,
    offsets,
    ratio,
    runs,
    sparse_rows,
)
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.graph.rows import Rows, padded
from frontrank.ranker.methods.recipe import Recipe

_ROUNDING = 1 + 1e-5  # The earlier scores are kept in 32 bits.
_FURTHEST = 2.0  # Between any two vectors that sum to 1.


def _has_bound(recipe: Recipe) -> bool:
    walk = recipe.method, recipe.damping, recipe.dangling, recipe.teleport
    return (
        walk == ("pagerank", "exponential", "frontier", "crawled")
        and (recipe.level, recipe.links, recipe.adaptive_jump) == ("page", "plain", False)
        and recipe.penalty in ("push-back", "jump", "none")
        and recipe.alpha != "auto"
        and recipe.alpha < 1
    )


class Drift:
    """Make it while the graph is still as `scores` are for. `error` bounds their own L1 error."""

    def __init__(self, live: LiveGraph, recipe: Recipe, scores: Floats, error: float) -> None:
        live.refresh()
        live.relinked[:] = False
        self._live, self._error = live, error
        self._alpha = 1.0 if recipe.alpha == "auto" else recipe.alpha
        self._penalty = recipe.penalty
        self._links, self._dead = live.links.frozen(), live.dead.copy()
        self._resolved, self._is_penalty = live.resolved.copy(), live.penalty.copy()
        self._scores = scores.astype(np.float32)
        self._arrivals, self._pull = np.zeros(0, np.float32), np.zeros(0, np.float32)
        degrees = live.links.lengths
        landing = float(self._landing(live.dead, degrees).sum())
        self._is_bounded = _has_bound(recipe) and landing > 0
        if self._is_bounded:
            # Summing the system gives Σv = 1 − α·Σs over the pages.
            self._jump = (1 - self._alpha * float(scores[degrees > 0].sum())) / landing
            inflows = _inflows(live.links, self._alpha * scores)
            self._arrivals = inflows + (self._jump * (degrees > 0)).astype(np.float32)  # w.
            self._pull = _inflows(live.links, degrees > 0)  # ‖P[i, ·]‖₁.

    def measure(self, max_changed: int) -> tuple[Ids, float | None] | None:
        """Return the changed nodes and the bound, or None if over `max_changed` have changed.

        A node has changed if its links that count, its alias or its penalty have. The bound is on
        the L1 distance from the earlier scores to the true ones, and None if none is proven.
        """
        live, size = self._live, len(self._resolved)
        live.refresh()
        if len(relinked := np.flatnonzero(live.relinked)) > max_changed:
            return None
        self._links.grow(live.size)
        shifts = abs(_shares(live.links, relinked) - _shares(self._links, relinked))  # |P′ − P|ᵀ.
        by_source = shifts.sum(axis=1)
        restated = live.resolved[:size] != self._resolved
        restated |= live.penalty[:size] != self._is_penalty
        nodes = np.union1d(relinked[by_source > 0], np.flatnonzero(restated)).astype(np.int32)
        if len(nodes) > max_changed:
            return None
        if not self._is_bounded:
            return nodes, None
        self._dead = padded(self._dead, live.size)
        self._scores, self._arrivals, self._pull = (
            padded(values, live.size) for values in (self._scores, self._arrivals, self._pull)
        )
        residual = self._alpha * float(self._scores[relinked] @ by_source)
        residual += self._residual_of_v_and_b(shifts.sum(axis=0))
        # The true earlier scores stand in the residual, and ours are off by `error`.
        if residual > 0:
            residual = _ROUNDING * residual + 4 * self._error
        return nodes, min(2 * residual / (1 - self._alpha) + self._error, _FURTHEST)

    def _residual_of_v_and_b(self, shifted: Floats) -> float:
        """Bound ‖v′ − v‖₁ + ‖(B′ − B)·w‖₁, given how much P has moved on each node's in-links."""
        live = self._live
        pages = np.flatnonzero(live.relinked | (live.dead != self._dead) | (shifted > 0))
        then = self._dead[pages], self._links.lengths[pages]
        now = live.dead[pages], live.links.lengths[pages]
        residual = self._jump * float(np.abs(self._landing(*now) - self._landing(*then)).sum())
        if self._penalty != "push-back":
            return residual
        share_then, share_now = ratio(*then), ratio(*now)
        turned = np.minimum(shifted[pages] / np.maximum(self._pull[pages], 1e-30), 1)
        moved = np.abs(share_now - share_then) + np.minimum(share_then, share_now) * turned
        return residual + 2 * float(self._arrivals[pages] @ moved)

    def _landing(self, dead: Ids, degrees: Ids) -> Floats:
        """Return v, in units of a sound page's entry."""
        sound = (degrees > 0).astype(np.float64)
        return sound - ratio(dead, degrees) if self._penalty == "jump" else sound


def _shares(links: Rows, pages: Integers) -> Any:
    """Return these pages' columns of P, as the rows of a SciPy matrix."""
    degrees = links.lengths[pages]
    shares = np.repeat(ratio(1, degrees), degrees)
    return sparse_rows(offsets(degrees), links.get(pages), len(links.lengths), shares)


def _inflows(links: Rows, amounts: Floats | Mask) -> Singles:
    """Return P·amounts. A matrix would take eight more bytes for each link."""
    inflows = np.zeros(len(amounts))
    for run in runs(offsets(links.lengths)):
        degrees = links.lengths[run]
        np.add.at(inflows, links.get(run), np.repeat(ratio(amounts[run], degrees), degrees))
    return inflows.astype(np.float32)
