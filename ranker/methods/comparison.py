"""How alike two rankings of the same pages are. Each is an array of scores; more is better."""

import numpy as np
from scipy import stats

from frontrank.ranker.graph.compact import Floats, Integers

# Pages that tie in theory differ by rounding, which must not count as an order.
_TRUSTED_BITS = 40


def places(scores: Floats) -> Floats:
    """Return each page's place, from 1 for the best. Pages that tie share their mean place."""
    fractions, exponents = np.frexp(scores)
    rounded = np.ldexp(np.round(np.ldexp(fractions, _TRUSTED_BITS)), exponents - _TRUSTED_BITS)
    return np.asarray(stats.rankdata(-rounded), dtype=np.float64)


def kendall_tau(a: Floats, b: Floats) -> float | None:
    """Return τ-b, which allows for ties. None if a side has no order."""
    a, b = places(a), places(b)
    return float(stats.kendalltau(a, b).statistic) if _both_vary(a, b) else None


def spearman_rho(a: Floats, b: Floats) -> float | None:
    """Return the correlation of the places. None if a side has no order."""
    a, b = places(a), places(b)
    return float(np.corrcoef(a, b)[0, 1]) if _both_vary(a, b) else None


def _both_vary(a: Floats, b: Floats) -> bool:
    return len(a) > 1 and bool(np.ptp(a) and np.ptp(b))


def top_agreement(a: Floats, b: Floats, k: int) -> tuple[float, int]:
    """Return the intersection metric of the top k, and the number of pages that both have there.

    The metric is the mean over i ≤ k of |A_i Δ B_i|/2i (Fagin, Kumar and Sivakumar 2003): 0 if the
    top k are the same and in the same order, and 1 if they share no page. Ties go by index.
    """
    k = min(k, len(a))
    in_both_from = np.maximum(*(places(side).argsort(kind="stable").argsort() for side in (a, b)))
    shared = np.cumsum(np.bincount(in_both_from[in_both_from < k], minlength=k))
    return float(1 - (shared / np.arange(1, k + 1)).mean()), int(shared[-1])


def shift(places_a: Floats, places_b: Floats, pages: Integers) -> tuple[float, float]:
    """Return ADiff and HDiff: how far these pages' mean and best place fall (Wang 2003)."""
    before, after = places_a[pages], places_b[pages]
    return float((after - before).mean()), float(after.min() - before.min())


def movers(places_a: Floats, places_b: Floats, count: int) -> tuple[Integers, Integers]:
    """Return the pages that rise most from A to B, and those that fall most.

    A move is the ratio of the places: from 300th to 3rd matters, from 9,000th to 8,000th little.
    """
    gain = np.log(places_a / places_b)
    risers = np.argsort(-gain, kind="stable")[:count]
    fallers = np.argsort(gain, kind="stable")[:count]
    return risers[gain[risers] > 0], fallers[gain[fallers] < 0]
