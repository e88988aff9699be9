"""The incremental solver's sweeps over the live graph's rows."""

from frontrank.ranker.graph.compact import Floats, Ids, Offsets
from frontrank.ranker.solvers.kernels.jit import Unsigned, index, kernel, part

# What it costs to push a row, beyond its links, in links.
ROW_COST = 12


@part
def _unsettled(pages: Unsigned, degrees: Ids, residuals: Floats) -> float:
    """Return the larger of the sums of the rows' positive and negative residuals."""
    total = balance = 0.0
    for row in range(len(pages)):
        residual = residuals[pages[row]] if degrees[row] else 0.0
        total, balance = total + abs(residual), balance + residual
    return (total + abs(balance)) / 2


@kernel
def push(
    pages: Unsigned,
    starts: Offsets,
    degrees: Ids,
    targets: Unsigned,
    settled: Floats,
    residuals: Floats,
    alpha: float,
    allowed: float,
) -> float:
    """Push residuals along links until at most `allowed` is unsettled, and return how much is.

    A sweep pushes the rows that hold the most residual for their cost.
    """
    cost = ROW_COST * len(pages) + degrees.sum()
    total = _unsettled(pages, degrees, residuals)
    while total > allowed:
        threshold = 0.95 * total / cost  # Below the mean, so that some row passes it.
        for row in range(len(pages)):
            residual, degree = residuals[pages[row]], degrees[row]
            if degree and abs(residual) > threshold * (degree + ROW_COST):
                residuals[pages[row]] = 0
                settled[row] += residual
                share = alpha * residual / degree
                for link in range(index(starts[row]), index(starts[row] + degree)):
                    residuals[targets[link]] += share
        total = _unsettled(pages, degrees, residuals)
    return total
