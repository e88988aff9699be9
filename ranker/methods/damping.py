"""Damping functions (Baeza-Yates, Boldi and Castillo): the score is Σ w(t)·Gᵗ·v."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from frontrank.api import Ranking
from frontrank.ranker.errors import NotConverged
from frontrank.ranker.graph.compact import Floats, Integers

# The length of the paths over which two damping functions are matched. The paper found 5 best.
MATCHED_LENGTH = 5
WEB_SIZE = 11.5e9

# Without a tolerance, a heavy tail is summed to FINE, or to COARSE once that has taken QUICK_WORK.
FINE, COARSE = 1e-8, 1e-4
QUICK_WORK = 1e8  # In links followed.
MAX_WORK, MAX_STEPS = 2e9, 6000  # We give up once both are spent.
STEP_OVERHEAD = 20_000  # What a step costs however small the graph is, in links.
AT_REST = 1e-14
USUAL_PERIOD = 12  # Any period divides some multiple of this, so a long walk tries only those.

# The sample of pairs of pages from which damping is measured.


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """The walk x ↦ G·x, where G is P with each frontier node linking to v."""

    chances: "csr_array[np.float64]"
    """A row for each state that a step leaves. The rows of the frontier are empty."""
    teleport: Floats

    @cached_property
    def frontier(self) -> Integers:
        return np.flatnonzero(np.diff(self.chances.indptr) == 0)

    def step(self, position: Floats) -> Floats:
        moved: Floats = np.asarray(self.chances.T @ position)
        moved += position[self.frontier].sum() * self.teleport
        return moved

    def positions(self) -> Iterator[Floats]:
        """Yield v, G·v, G²·v, ..."""
        position = self.teleport
        while True:
            yield position
            position = self.step(position)

    def lumped(self) -> tuple["MarkovChain", "MarkovChain"]:
        """Return the walk with one state for all nodes with the same links, and the way back.

        A step of the second leads from states to nodes. Templates and the frontier make so many
        nodes alike that a step costs less than half. Rows are told apart by two random sums.
        """
        first, second = np.random.default_rng(0).random((2, len(self.teleport)))
        sums = self.chances @ first + 1j * (self.chances @ second)
        _, members, kinds = np.unique(sums, return_index=True, return_inverse=True)
        members, numbers = np.unique(members, return_inverse=True)  # Neighbours stay close.
        states = numbers.astype(np.int32)[kinds]
        rows = self.chances[members]
        layout = (rows.data, states[rows.indices], rows.indptr)
        between = csr_array(layout, shape=(len(members),) * 2, copy=True)
        between.sum_duplicates()
        teleport = np.bincount(states, self.teleport).astype(np.float64)
        return MarkovChain(between, teleport), MarkovChain(rows, self.teleport)


@dataclass(frozen=True)
class HeavyTail:
    """A damping function that never ends."""

    weight: Callable[[int], float]
    every: Callable[[Any, int], Any]
    """every(t, p) = w(t) + w(t + p) + w(t + 2p) + ..."""


def total() -> HeavyTail:
    """TotalRank, the mean of PageRank over all α: w(t) = 1/((t + 1)(t + 2))."""
    from scipy.special import digamma

    def every(t: Any, period: int) -> Any:
        if period == 1:
            return 1 / (t + 1)
        return (digamma((t + 2) / period) - digamma((t + 1) / period)) / period

    return HeavyTail(lambda t: 1 / ((t + 1) * (t + 2)), every)


def hyperbolic(exponent: float) -> HeavyTail:
    """HyperRank: w(t) = 1/(ζ(β)·(t + 1)^β)."""
    from scipy.special import zeta

    scale = float(zeta(exponent))
    return HeavyTail(
        lambda t: (t + 1.0) ** -exponent / scale,
        lambda t, period: zeta(exponent, (t + 1) / period) * float(period) ** -exponent / scale,
    )


def linear(length: int) -> Floats:
    """LinearRank: w(t) = 2(L − t)/(L(L + 1)) for t < L."""
    return 2 * np.arange(length, 0, -1) / (length * (length + 1))


def matching_length(alpha: float) -> int:
    """Return the L at which linear damping weighs paths of up to ℓ links as α does.

    That is (L − ℓ − 1)(L − ℓ)/(L(L + 1)) = α^(ℓ + 1), of which this is the larger root (5.3).
    """
    span, rest = MATCHED_LENGTH, alpha ** (MATCHED_LENGTH + 1)
    root = ((1 + rest) ** 2 + 4 * span * (span + 2) * rest) ** 0.5
    return round(float(span + ((2 * span + 1) * rest + 1 + root) / (2 * (1 - rest))))


def matching_exponent(alpha: float) -> float:
    """Return the β at which hyperbolic damping does so (5.2, whose root is one order short)."""
    from scipy.optimize import brentq

    rest = alpha ** (MATCHED_LENGTH + 1)
    return float(
        brentq(lambda b: hyperbolic(b).every(MATCHED_LENGTH + 1, 1) - rest, 1 + 1e-15, 400)
    )


def alpha_for_size(nodes: int) -> float:
    """Return the α that reaches as far into this many nodes as 0.85 does into the web (3.3)."""
    return float(0.85 ** (np.log(WEB_SIZE) / np.log(max(nodes, 2))))


def finite_rank(chain: MarkovChain, weights: Sequence[float] | Floats) -> Ranking:
    """Return the exact sum, in one pass over the links for each weight after the first."""
    shares = np.divide(weights, max(weights))
    scores = np.zeros(len(chain.teleport))
    for share, position in zip(shares / shares.sum(), chain.positions(), strict=False):
        scores += share * position
    return Ranking(scores, error_bound=0.0)


def heavy_tailed_rank(chain: MarkovChain, damping: HeavyTail, tolerance: float | None) -> Ranking:
    """Return the scores and a bound on their L1 error.

    The tail is too heavy to cut off. So we walk until the positions x_t = Gᵗ·v nearly repeat with
    some period p, and let the last p of them stand for all later ones. If x moved by δ in one
    period, it moves by at most j·δ in j more, as G stretches no L1 distance. A walk that repeats
    to within rounding is taken as ended, with no bound if that argument gives none good enough.
    """
    states, to_nodes = chain.lumped()
    walk = states.positions()  # Each is one step behind the x_t that it stands for.
    scores = np.zeros(len(states.teleport))
    mark, marked_at = states.teleport, 1
    period, drift = 1, 2.0
    for t, position in enumerate(walk, start=1):
        scores += damping.weight(t) * position
        work = t * (states.chances.nnz + STEP_OVERHEAD)
        if t > marked_at and (work < QUICK_WORK or (t - marked_at) % USUAL_PERIOD == 0):
            moved = float(np.abs(position - mark).sum())
            if moved / (t - marked_at) < drift / period and drift > AT_REST:
                period, drift = t - marked_at, moved
        if t < marked_at + 16 + marked_at // 16:
            continue
        wanted = tolerance or (FINE if work < QUICK_WORK else COARSE)
        bound = _tail_error(damping, t + 1, period, drift)
        if bound <= wanted or drift <= AT_REST:
            break
        if work > MAX_WORK and t > MAX_STEPS:
            raise NotConverged(
                f"after {t:,} steps the error is only known to be below {bound:.1e}. "
                "Raise the tolerance to that, or the exponent, or use linear damping"
            )
        mark, marked_at = position, t
    for later, position in zip(range(t + 1, t + 1 + period), walk, strict=False):
        scores += damping.every(later, period) * position
    scores = damping.weight(0) * chain.teleport + to_nodes.step(scores)
    return Ranking(scores / scores.sum(), error_bound=bound if bound <= wanted else None)


def _tail_error(damping: HeavyTail, start: int, period: int, drift: float) -> float:
    """Bound Σ_j min(2, j·δ)·(the weight of period j) from above, in growing runs of periods."""
    if drift == 0:
        return 0.0
    periods = np.unique(np.ceil(np.geomspace(1, 2 / drift + 1, 400)))
    runs = np.diff(periods, append=periods[-1] + 1)
    return float(drift * (runs * damping.every(start + periods * period, 1)).sum())
