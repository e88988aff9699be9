"""Kernels over the live graph's rows: the incremental solver's sweeps, and the scan for a node."""

import math
from typing import NamedTuple

from frontrank.ranker.graph.compact import Floats, Ids, Mask, Offsets
from frontrank.ranker.solvers.kernels.jit import Bytes, Unsigned, index, kernel, part

# What it costs to push a row, beyond its links, in links.
ROW_COST = 12
# Rows are swept in blocks, and a block that had nothing to push is only seen every few sweeps.
BLOCK = 64
REST = 4
MAX_EXCESS = 1.35
# How far sweeps with over-relaxation may fall behind the pace of plain iteration.
LEEWAY = 10.0


class SweepState(NamedTuple):
    pages: Unsigned
    starts: Offsets
    degrees: Ids
    targets: Unsigned
    settled: Floats
    residuals: Floats


@part
def _unsettled(state: SweepState) -> float:
    """Return the sum of the rows' positive residuals, or of their negative ones if that
    is larger.
    """
    total = balance = 0.0
    for row in range(len(state.pages)):
        residual = state.residuals[state.pages[row]] if state.degrees[row] else 0.0
        total, balance = total + abs(residual), balance + residual
    return (total + abs(balance)) / 2


@part
def _push_row(state: SweepState, row: int, amount: float, alpha: float) -> None:
    state.residuals[state.pages[row]] -= amount
    state.settled[row] += amount
    start, degree = state.starts[row], state.degrees[row]
    share = alpha * amount / degree
    for link in range(index(start), index(start + degree)):
        state.residuals[state.targets[link]] += share


@part
def _refills(swings: Bytes, row: int, residual: float) -> bool:
    """Return whether a row has filled up again with the same sign, and is not one that oscillates.

    `swings` holds the sign of each row's last push, times one more than how often it has changed.
    """
    sign, last = (1 if residual > 0 else -1), swings[row]
    if sign * last > 0:
        return bool(abs(last) <= 2)
    swings[row] = sign * min(abs(last) + 1, 3)
    return False


@kernel
def push(state: SweepState, swings: Bytes, busy: Mask, alpha: float, allowed: float) -> float:
    """Push residuals along links until at most `allowed` is unsettled, and return how much is.

    A sweep pushes the rows that hold the most residual for their cost. One that refills is pushed
    too far on purpose, by the factor of successive over-relaxation, which halves the work.
    `swings` has a zero for each row, and `busy` a True for each block.
    """
    rows = len(state.pages)
    cost = ROW_COST * rows
    for row in range(rows):
        cost += state.degrees[row]
    excess = min(2 / (1 + math.sqrt(1 - alpha * alpha)), MAX_EXCESS)
    seen = total = _unsettled(state)
    sweep, promised = 0, LEEWAY * total
    while total > allowed:
        threshold, seen = 0.95 * seen / cost, 0.0  # Below the mean, so that some row passes it.
        for block in range(len(busy)):
            if not busy[block] and (sweep + block) % REST:
                continue
            busy[block] = False
            for row in range(index(block * BLOCK), index(min(rows, (block + 1) * BLOCK))):
                residual, degree = state.residuals[state.pages[row]], state.degrees[row]
                if not degree:
                    continue
                seen += abs(residual)
                if abs(residual) > threshold * (degree + ROW_COST):
                    busy[block] = True
                    factor = excess if _refills(swings, row, residual) else 1.0
                    _push_row(state, row, factor * residual, alpha)
        sweep, promised = sweep + 1, alpha * promised
        if seen > promised:
            excess = 1.0
        if seen <= 2 * allowed:  # What a sweep saw is only a guide to what it left.
            total = _unsettled(state)
            seen = max(seen, total)
    return total


@kernel
def find(targets: Unsigned, marked: Mask, places: Offsets) -> int:
    """List the places in `targets` that name a marked node, and return how many there are."""
    count = 0
    for link in range(len(targets)):
        if marked[targets[link]]:
            places[count] = link
            count += 1
    return count
