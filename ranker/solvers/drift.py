"""How far a live graph's PageRank can have moved from scores that were computed earlier.

Over all nodes, the scores solve s = B·w with w = α·P·s + v, where B is push-back's matrix or the
identity, and v has the same entry for each page (times g/d with the jump penalty). Mark what has
changed with ′. Since B′ and P′ create no rank, ‖s′ − s‖₁ ≤ ‖r‖₁/(1 − α) for the residual

    r = B′·(α·(P′ − P)·s + v′ − v) + (B′ − B)·w,

and scaling to a sum of 1 at most doubles that. Only the changed pages have a column in P′ − P.
B's column i keeps 1 − β and returns β over the in-links, in proportion to P[i, ·]. So it moves by
at most 2·|β′ − β| + 2·min(β, β′)·min(1, ‖P′[i, ·] − P[i, ·]‖₁/‖P[i, ·]‖₁).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Floats, Ids, Integers, Mask, Singles, link_keys
from frontrank.ranker.graph.live import NO_ROW, LiveGraph
from frontrank.ranker.methods.recipe import Recipe

_ROUNDING = 1 + 1e-5  # The earlier scores are kept in 32 bits.
_FURTHEST = 2.0  # Between any two vectors that sum to 1.


class Moved(NamedTuple):
    nodes: Ids
    """Those whose links that count, alias or penalty have changed."""
    bound: float | None
    """On the L1 distance from the earlier scores to the true ones. None if none is proven."""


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

    def __init__(
        self, live: LiveGraph, recipe: Recipe, scores: Floats, error: float, *, max_changed: int
    ) -> None:
        live.refresh()
        self._live, self._error, self._max_changed = live, error, max_changed
        self._alpha = 1.0 if recipe.alpha == "auto" else recipe.alpha
        self._penalty = recipe.penalty
        self._degrees, self._dead = self._link_counts()
        self._resolved, self._is_penalty = live.resolved.copy(), live.penalty.copy()
        self._earlier_links: dict[int, Ids] = {}
        self._has_lost_track = False
        landing = float(self._landing(self._degrees, self._dead).sum())
        self._is_bounded = _has_bound(recipe) and landing > 0
        if self._is_bounded:
            self._scores = scores.astype(np.float32)
            # Summing the system gives Σv = 1 − α·Σs over the pages.
            self._jump = (1 - self._alpha * float(scores[self._degrees > 0].sum())) / landing
            if self._penalty == "push-back":
                self._arrivals, self._pull = self._inflows(scores)
        live.followers.add(self)

    def retire(self, rows: Integers) -> None:
        table = self._live.rows
        self._has_lost_track |= max(len(rows), len(self._earlier_links)) > self._max_changed
        for row in () if self._has_lost_track else rows.tolist():
            page, start = int(table.pages[row]), table.starts[row]
            if page < len(self._degrees) and self._degrees[page]:
                links = table.targets[start : start + table.degrees[row]]
                self._earlier_links.setdefault(page, links.copy())

    def compact(self, kept: Mask) -> None:
        """Do nothing, since nothing here is kept by row."""

    def measure(self) -> Moved | None:
        """Return the changed nodes and the bound, or None if over `max_changed` have changed."""
        live, size = self._live, len(self._degrees)
        live.refresh()
        degrees, dead = self._link_counts()
        relinked = degrees != _at_size(self._degrees, live.size)
        relinked[list(self._earlier_links)] = True
        if self._has_lost_track or np.count_nonzero(relinked) > self._max_changed:
            return None
        sources, targets, shifts = self._shifts(np.flatnonzero(relinked), degrees)
        restated = (live.resolved[:size] != self._resolved) | (
            live.penalty[:size] != self._is_penalty
        )
        nodes = np.union1d(sources, np.flatnonzero(restated)).astype(np.int32)
        if len(nodes) > self._max_changed:
            return None
        if not self._is_bounded:
            return Moved(nodes, None)
        residual = self._alpha * float(_at(self._scores, sources) @ shifts)
        touched = np.flatnonzero(relinked | (dead != _at_size(self._dead, live.size)))
        pages = np.union1d(touched, targets)
        then = _at(self._degrees, pages), _at(self._dead, pages)
        now = degrees[pages], dead[pages]
        residual += self._jump * float(np.abs(self._landing(*now) - self._landing(*then)).sum())
        if self._penalty == "push-back":
            shifted = np.bincount(np.searchsorted(pages, targets), shifts, len(pages))
            residual += self._pushed_back(pages, _share(*then), _share(*now), shifted)
        # The true earlier scores stand in the residual, and ours are off by `error`.
        if residual > 0:
            residual = _ROUNDING * residual + 4 * self._error
        return Moved(nodes, min(2 * residual / (1 - self._alpha) + self._error, _FURTHEST))

    def _pushed_back(
        self, pages: Integers, then: Floats, now: Floats, shifted: NDArray[np.number]
    ) -> float:
        """Bound ‖(B′ − B)·w‖₁, given β and β′, and how much P has moved on the in-links."""
        turned = np.minimum(shifted / np.maximum(_at(self._pull, pages), 1e-30, dtype=float), 1)
        moved = np.abs(now - then) + np.minimum(then, now) * turned
        return 2 * float(_at(self._arrivals, pages) @ moved)

    def _shifts(self, pages: Integers, degrees: Ids) -> tuple[Ids, Ids, Floats]:
        """Return the entries of |P′ − P| that are not 0: source, target and value."""
        live, nothing = self._live, np.zeros(0, np.int32)
        earlier = [self._earlier_links.get(page, nothing) for page in pages.tolist()]
        rows = live.row_of[pages]
        present = [targets for _, targets in live.rows.links(rows[rows != NO_ROW])]
        lengths = np.concatenate([_at(self._degrees, pages), degrees[pages]])
        shares = np.repeat([-1.0, 1.0], len(pages)) / np.maximum(lengths, 1)
        links = link_keys(
            np.repeat(np.tile(pages, 2), lengths), np.concatenate([nothing, *earlier, *present])
        )
        keys, places = np.unique(links, return_inverse=True)
        shifts = np.abs(np.bincount(places, np.repeat(shares, lengths), len(keys))).astype(float)
        keys = keys[shifts > 0]
        return (keys >> 32).astype(np.int32), keys.astype(np.int32), shifts[shifts > 0]

    def _link_counts(self) -> tuple[Ids, Ids]:
        """Return each node's d and b."""
        table = self._live.rows
        degrees, dead = np.zeros((2, self._live.size), np.int32)
        rows = np.flatnonzero(table.degrees)
        pages, counts = table.pages[rows], table.degrees[rows]
        degrees[pages], dead[pages] = counts, np.rint((1 - table.good[rows]) * counts)
        return degrees, dead

    def _landing(self, degrees: Ids, dead: Ids) -> Floats:
        """Return v, in units of a sound page's entry."""
        sound = (degrees > 0).astype(np.float64)
        return sound - _share(degrees, dead) if self._penalty == "jump" else sound

    def _inflows(self, scores: Floats) -> tuple[Singles, Singles]:
        """Return each node's w, and the sum of P over its links in."""
        table = self._live.rows
        arrivals, pull = self._jump * (self._degrees > 0), np.zeros(len(scores))
        rows = np.flatnonzero(table.degrees)
        for run, targets in table.links(rows):
            degrees = table.degrees[rows[run]]
            per_link = self._alpha * scores[table.pages[rows[run]]] / degrees
            np.add.at(arrivals, targets, np.repeat(per_link, degrees))
            np.add.at(pull, targets, np.repeat(1 / degrees, degrees))
        return arrivals.astype(np.float32), pull.astype(np.float32)


def _share(degrees: Ids, dead: Ids) -> Floats:
    return dead / np.maximum(degrees, 1)


def _at(values: NDArray[Any], nodes: Integers) -> NDArray[Any]:
    """Return these nodes' values, with 0 for nodes that are newer than the array."""
    return np.where(nodes < len(values), values.take(nodes, mode="clip"), 0)


def _at_size(values: Ids, size: int) -> Ids:
    return np.pad(values, (0, size - len(values)))
