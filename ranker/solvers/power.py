"""PageRank by repeated steps of a walk, for any penalty and wherever the links are kept."""

import numpy as np

from frontrank.ranker.errors import NotConverged
from frontrank.ranker.graph.compact import Floats
from frontrank.ranker.methods.penalties import Walk

MAX_STEPS = 100_000
ANDERSON_DEPTH = 5
# Extrapolation may fall behind plain iteration for this many steps before it is started afresh.
MAX_SLOW_STEPS = 4
NOT_CONVERGED = "The ranks did not converge. Raise the tolerance, or lower alpha."


def solve(
    walk: Walk, residual_per_mass: float, start: Floats | None = None
) -> tuple[Floats, float]:
    """Return u, and a bound on its residual that is at most `residual_per_mass` times Σu.

    Anderson's extrapolation usually halves the number of steps. Where it does not help we go back
    to the best point, so it cannot diverge.
    """
    contraction = walk.contraction
    point = best_image = walk.teleport if start is None else start
    history, best, behind = _Anderson(len(point)), np.inf, 0
    for _ in range(MAX_STEPS):
        image = walk.step(point)
        change = image - point
        residual = float(np.abs(change).sum())
        if contraction * residual <= residual_per_mass * image.sum():
            return image, contraction * residual
        if behind > MAX_SLOW_STEPS and residual >= best:
            break  # Even a plain step gained nothing: rounding errors are all that is left.
        behind = 0 if residual <= contraction * best or behind > MAX_SLOW_STEPS else behind + 1
        if residual < best:
            best_image, best = image, residual
        if behind == MAX_SLOW_STEPS:
            history, point, behind = _Anderson(len(point)), best_image, MAX_SLOW_STEPS + 1
        else:
            point = np.maximum(history.extrapolate(image, change), 0)
    raise NotConverged(NOT_CONVERGED)


def solve_undamped(walk: Walk, tolerance: float) -> tuple[Floats, float]:
    """Return u and the multiple of v that feeds it, for a walk in which some page never jumps.

    Rank may then never leave a set of pages, and u = M·u + v has no solution. So we look for the
    stationary walk instead, in which whatever does leave comes back by teleport.
    """
    landing = walk.step(np.zeros(len(walk.teleport)))
    point = landing / landing.sum()
    for _ in range(MAX_STEPS):
        moved = walk.step(point, jumps=0)
        jumps = max(0.0, 1 - float(moved.sum())) / float(landing.sum())
        image = moved + jumps * landing
        if np.abs(image - point).sum() <= tolerance:
            return image, jumps
        point = (point + image) / 2  # This has the same fixed points, and cannot oscillate.
    raise NotConverged(NOT_CONVERGED)


class _Anderson:
    """Mixes the last few iterates so that their residuals cancel (Walker and Ni 2011).

    Products go through einsum, as BLAS would keep a thread spinning on every core.
    """

    def __init__(self, size: int) -> None:
        self._images = np.empty((ANDERSON_DEPTH, size))
        self._changes = np.empty((ANDERSON_DEPTH, size))
        self._gram = np.zeros((ANDERSON_DEPTH, ANDERSON_DEPTH))
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0

    def extrapolate(self, image: Floats, change: Floats) -> Floats:
        last, self._last = self._last, (image, change)
        if last is None:
            return image
        slot = self._count % ANDERSON_DEPTH
        self._count += 1
        used = min(self._count, ANDERSON_DEPTH)
        images, changes, gram = self._images[:used], self._changes[:used], self._gram[:used, :used]
        np.subtract(image, last[0], out=images[slot])
        np.subtract(change, last[1], out=changes[slot])
        gram[slot] = gram[:, slot] = np.einsum("kn,n->k", changes, changes[slot])
        weights = np.linalg.lstsq(gram, np.einsum("kn,n->k", changes, change), rcond=1e-13)[0]
        mixed: Floats = image - np.einsum("k,kn->n", weights, images)
        return mixed
