"""Solving u = M·u + c when all that is known of M is how to apply it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from frontrank.ranker.errors import NotConverged
from frontrank.ranker.graph.compact import Floats

Step: TypeAlias = Callable[[Floats], Floats]

MAX_STEPS = 100_000
ANDERSON_DEPTH = 5
# Extrapolation may fall behind plain iteration for this many steps before it is started afresh.
MAX_SLOW_STEPS = 4


def contract(
    step: Step, start: Floats, *, contraction: float, allowed: Callable[[Floats], float]
) -> tuple[Floats, float]:
    """Find u >= 0 whose residual ‖step(u) − u‖₁ is at most `allowed(u)`, and return both.

    `step` must shrink L1 distances by `contraction`. Anderson's extrapolation usually halves the
    number of steps. Where it does not help we go back to the best point, so it cannot diverge.
    """
    history = _Anderson(len(start))
    point, best_image, best, behind = start, start, np.inf, 0
    for _ in range(MAX_STEPS):
        image = step(point)
        change = image - point
        residual = float(np.abs(change).sum())
        if contraction * residual <= allowed(image):
            return image, contraction * residual
        if behind > MAX_SLOW_STEPS and residual >= best:
            break  # Even a plain step gained nothing: rounding errors are all that is left.
        behind = 0 if residual <= contraction * best or behind > MAX_SLOW_STEPS else behind + 1
        if residual < best:
            best_image, best = image, residual
        if behind == MAX_SLOW_STEPS:
            history, point, behind = _Anderson(len(start)), best_image, MAX_SLOW_STEPS + 1
        else:
            point = np.maximum(history.extrapolate(image, change), 0)
    raise unreachable()


def settle(step: Step, start: Floats, *, tolerance: float) -> Floats:
    """Iterate a step that keeps the sum of u until it moves u by no more than `tolerance`.

    Each step is averaged with its start, which has the same fixed points and cannot oscillate.
    """
    point = start
    for _ in range(MAX_STEPS):
        image = step(point)
        if np.abs(image - point).sum() <= tolerance:
            return image
        point = (point + image) / 2
    raise unreachable()


def unreachable() -> NotConverged:
    return NotConverged("The ranks did not converge. Raise the tolerance, or lower alpha.")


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
