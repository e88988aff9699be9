"""Summaries of how links, rank and dead pages are spread."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Floats, Graph, Integers, Mask

_CURVE_POINTS = 80


def tail(values: NDArray[Any]) -> list[tuple[float, int]]:
    """Points (x, how many values are x or more), for x above 0 and spaced for a log-log plot."""
    ordered = np.sort(values[values > 0])
    if not len(ordered):
        return []
    steps = np.geomspace(ordered[0], ordered[-1], _CURVE_POINTS)
    xs = np.unique(ordered[np.searchsorted(ordered, steps).clip(max=len(ordered) - 1)])
    counts = len(ordered) - np.searchsorted(ordered, xs)
    return list(zip(xs.tolist(), counts.tolist(), strict=True))


def top_share(scores: Floats, fraction: float) -> float:
    """Return the share of all rank that the best `fraction` of the nodes hold, at least one."""
    count = max(1, round(fraction * len(scores)))
    return float(np.partition(scores, -count)[-count:].sum() / scores.sum())


def gini(scores: Floats) -> float:
    """Return the Gini coefficient: 0 if all ranks are equal, nearly 1 if one node has it all."""
    count = len(scores)
    weights = 2 * np.arange(1, count + 1) - count - 1
    return float(weights @ np.sort(scores) / (count * scores.sum()))


def crawled_shares(graph: Graph, fetched: Mask) -> Floats:
    """Return the share of each page's links that lead to fetched URLs (EMT figure 1)."""
    counts = np.bincount(graph.sources()[fetched[graph.indices]], minlength=graph.size)
    return counts[graph.crawled] / graph.degrees[graph.crawled]


def rate_over_time(hits: Mask, stretches: int) -> tuple[Integers, Floats]:
    """Cut a series of events into equal stretches: where each ends, and its share of hits.

    For fetches in order, with penalty pages as the hits, this is EMT's figure 3.
    """
    ends = np.unique(np.linspace(0, len(hits), stretches + 1).round().astype(np.int64))
    so_far = np.concatenate([[0], np.cumsum(hits)])[ends]
    return ends[1:], np.diff(so_far) / np.diff(ends)
