"""The incremental solver's sweeps, which push rank along links only where the residual is large."""

from typing import NamedTuple

import numpy as np

from frontrank.ranker.graph.compact import Floats, Ids
from frontrank.ranker.solvers.kernels.jit import Unsigned, index, kernel, part

PAGE_COST = 12  # What it costs to push a page, beyond its links, in links.
# Pages are swept in blocks, and a block that had nothing to push is only seen every few sweeps.
BLOCK, REST = 64, 4
OVER_RELAXATION = 1.3
# Over-relaxation goes on while the residual is within this factor of what plain iteration promises.
LEEWAY = 10.0


class PushState(NamedTuple):
    """The live graph's links, y and r, all by node."""

    starts: Unsigned
    degrees: Ids
    targets: Unsigned
    settled: Floats
    residuals: Floats


@part
def _push_page(state: PushState, page: int, amount: float, alpha: float) -> float:
    """Move an amount from the page's r to its y, and pass α of it on. Return the gain in mass."""
    state.residuals[page] -= amount
    state.settled[page] += amount
    start, degree = state.starts[page], state.degrees[page]
    share = alpha * amount / degree
    for link in range(index(start), index(start + degree)):
        state.residuals[state.targets[link]] += share
    return alpha * amount


@part
def _unsettled(state: PushState) -> float:
    """Return R, the larger of the sums of the pages' positive and negative residuals."""
    total = balance = 0.0
    for page in range(index(len(state.degrees))):
        residual = state.residuals[page] if state.degrees[page] else 0.0
        total, balance = total + abs(residual), balance + residual
    return (total + abs(balance)) / 2


@kernel
def push(state: PushState, alpha: float, residual_per_mass: float) -> float:
    """Push until R is at most `residual_per_mass` times the mass Σ(y + r), and return R.

    `residuals` comes in as v, and pushing each page's earlier y turns it into r. Each sweep then
    pushes the pages that hold the most residual for their cost. A page that has filled up again
    with the same sign is pushed too far on purpose (successive over-relaxation).
    """
    _, degrees, _, settled, residuals = state
    mass, cost = residuals.sum(), 0
    for page in range(index(len(degrees))):
        earlier, settled[page] = settled[page], 0
        if degrees[page]:
            mass += _push_page(state, page, earlier, alpha)
            cost += degrees[page] + PAGE_COST
    is_busy = np.ones(len(degrees) // BLOCK + 1, np.bool_)
    last_signs = np.zeros(len(degrees), np.int8)
    seen = total = _unsettled(state)
    sweep, promised, excess = 0, LEEWAY * total, OVER_RELAXATION
    while total > residual_per_mass * mass:
        threshold, seen = 0.95 * seen / cost, 0.0  # Below the mean, so that some page passes it.
        for block in range(len(is_busy)):
            if not is_busy[block] and (sweep + block) % REST:
                continue
            is_busy[block] = False
            for page in range(index(block * BLOCK), index(min(len(degrees), (block + 1) * BLOCK))):
                residual = residuals[page] if degrees[page] else 0.0
                seen += abs(residual)
                if abs(residual) > threshold * (degrees[page] + PAGE_COST):
                    sign = 1 if residual > 0 else -1
                    factor = excess if sign == last_signs[page] else 1.0
                    mass += _push_page(state, page, factor * residual, alpha)
                    is_busy[block], last_signs[page] = True, sign
        sweep, promised = sweep + 1, alpha * promised
        if seen > promised:
            excess = 1.0
        if seen <= 2 * residual_per_mass * mass:  # What a sweep saw is only a guide to R.
            total = _unsettled(state)
            seen = max(seen, total)
    return total
