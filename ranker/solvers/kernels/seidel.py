"""Gauss-Seidel on in-links, one block of pages at a time, with Anderson's extrapolation.

After a sweep that moved the state by Δ, the residual is at most Δ: each equation was exact when it
was visited, and only terms that moved since then can have spoilt it. That holds for the positive
and the negative parts apart, and only the larger of the two counts once the scores are scaled.
"""

from typing import NamedTuple

import numpy as np

from frontrank.ranker.graph.compact import Floats, Offsets
from frontrank.ranker.solvers.kernels.jit import (
    Singles,
    Square,
    Table,
    Unsigned,
    index,
    kernel,
    part,
)
from frontrank.ranker.solvers.kernels.prefetch import prefetch

# Lists of in-links are padded to a multiple of this with a page that holds nothing. Most then take
# one turn of the loop, which the processor can predict.
STRIDE = 4
# How many links ahead to ask for. On a graph that outgrows the cache, a sweep waits less for them.
AHEAD = 512
# How many sweeps are mixed. More save few sweeps, and make each one dearer.
DEPTH = 4
# Extrapolation goes on while the residual is within this factor of what plain iteration promises.
LEEWAY = 100.0
MAX_SWEEPS = 20_000


class System(NamedTuple):
    """u = B·(F·u + R·F·u + v), with the pages numbered in the order of the sweep."""

    indptr: Offsets
    sources: Unsigned
    values: Floats
    """Empty if every link has the value 1."""
    teleport: Floats
    per_link: Floats
    """What a page sends along a link of value 1, for each unit of its rank."""
    bounced: Floats
    """R: the share that goes back along each in-link, for the nodes after the pages in `indptr`."""
    returned: Floats
    """B: what a page sends back along an in-link, for each unit that reaches it. May be empty."""
    kept: Floats
    welcome: Floats
    """A factor on all that B sends back to a page."""


class Work(NamedTuple):
    state: Floats
    """u. Under B, then also what each page is owed by those later in the sweep."""
    sent: Floats
    """per_link·u."""
    inbox: Floats
    changes: Table
    """How the last few sweeps moved the state. Single precision is enough to steer by."""
    steps: Table
    """The differences between the results of those sweeps."""
    gram: Square
    equations: Square


@part
def _arriving(sources: Unsigned, values: Floats, sent: Floats, link: int, end: int) -> float:
    total = 0.0
    if len(values):
        for place in range(index(link), index(end)):
            total += values[place] * sent[sources[place]]
        return total
    while link < end:
        total += (sent[sources[index(link)]] + sent[sources[index(link + 1)]]) + (
            sent[sources[index(link + 2)]] + sent[sources[index(link + 3)]]
        )
        prefetch(sources, index(link + AHEAD))
        link += STRIDE
    return total


@part
def _send_back(
    sources: Unsigned, values: Floats, inbox: Floats, link: int, end: int, amount: float
) -> None:
    if len(values):
        for place in range(index(link), index(end)):
            inbox[sources[place]] += amount * values[place]
        return
    while link < end:
        # Only the padding can repeat, so all four may be read before any is written.
        a, b = sources[index(link)], sources[index(link + 1)]
        c, d = sources[index(link + 2)], sources[index(link + 3)]
        sums = inbox[a] + amount, inbox[b] + amount, inbox[c] + amount, inbox[d] + amount
        inbox[a], inbox[b], inbox[c], inbox[d] = sums
        link += STRIDE


@part
def _bounce(system: System, work: Work) -> None:
    """Put v + R·F·u in the inbox."""
    indptr, sources, values, teleport, _, bounced = system[:6]
    _, sent, inbox = work[:3]
    pages = len(teleport)
    for page in range(pages):
        inbox[page] = teleport[page]
    for node in range(len(bounced)):
        link, end = indptr[index(pages + node)], indptr[index(pages + node + 1)]
        reached = _arriving(sources, values, sent, link, end)
        _send_back(sources, values[:0], inbox, link, end, bounced[node] * reached)


@part
def _sweep(
    system: System, work: Work, change: Singles, first: int, last: int
) -> tuple[float, float]:
    """Sweep a block. Return how far its state moved up or down, and the sum of its ranks."""
    indptr, sources, values, teleport, per_link = system[:5]
    state, sent = work[:2]
    given = teleport
    if len(system.bounced):
        _bounce(system, work)
        given = work.inbox
    moved = drift = mass = 0.0
    for page in range(index(first), index(last)):
        links = indptr[page], indptr[page + index(1)]
        rank = given[page] + _arriving(sources, values, sent, *links)
        change[page] = difference = rank - state[page]
        state[page], sent[page] = rank, rank * per_link[page]
        moved, drift, mass = moved + abs(difference), drift + difference, mass + rank
    return (moved + abs(drift)) / 2, mass


@part
def _sweep_pushing_back(system: System, work: Work, change: Singles) -> tuple[float, float]:
    indptr, sources, values, teleport, per_link, _, returned, kept, welcome = system
    state, sent, inbox = work[:3]
    pages = index(len(teleport))
    moved = drift = mass = 0.0
    for page in range(pages):
        link, end = indptr[page], indptr[page + index(1)]
        reached = teleport[page] + _arriving(sources, values, sent, link, end)
        rank = kept[page] * reached + state[pages + page] + welcome[page] * inbox[page]
        change[page] = difference = rank - state[page]
        state[page], sent[page], inbox[page] = rank, rank * per_link[page], 0
        moved, drift, mass = moved + abs(difference), drift + difference, mass + rank
        if returned[page]:
            _send_back(sources, values, inbox, link, end, returned[page] * reached)
    for page in range(pages):
        owed = welcome[page] * inbox[page]
        change[pages + page] = difference = owed - state[pages + page]
        state[pages + page], inbox[page] = owed, 0
        moved, drift = moved + abs(difference), drift + difference
    return (moved + abs(drift)) / 2, mass


@part
def _mixture(gram: Square, equations: Square, used: int) -> None:
    """Solve gram·a = 1 into the last column of `equations`, and scale a to sum to 1."""
    right = DEPTH
    for row in range(used):
        for column in range(used):
            equations[row, column] = gram[row, column]
        equations[row, row] *= 1 + 1e-10  # The changes may be parallel.
        equations[row, right] = 1
    for pivot in range(used):
        for row in range(used):
            if row != pivot:
                factor = equations[row, pivot] / equations[pivot, pivot]
                for column in range(right + 1):
                    equations[row, column] -= factor * equations[pivot, column]
    total = 0.0
    for row in range(used):
        equations[row, right] /= equations[row, row]
        total += equations[row, right]
    for row in range(used):
        equations[row, right] /= total


@part
def _weigh(work: Work, sweeps: int, first: int, last: int) -> None:
    """Find the mixture of the last few sweeps whose changes cancel best."""
    changes, gram, newest = work.changes, work.gram, (sweeps - 1) % DEPTH
    # Written out for each slot, so that one vectorised pass serves them all.
    a = b = c = d = 0.0
    for i in range(index(first), index(last)):
        change = np.float64(changes[newest, i])
        a, b = a + change * changes[0, i], b + change * changes[1, i]
        c, d = c + change * changes[2, i], d + change * changes[3, i]
    for slot, product in enumerate((a, b, c, d)):
        gram[newest, slot] = gram[slot, newest] = product
    _mixture(gram, work.equations, min(sweeps, DEPTH))


@part
def _step_weight(equations: Square, sweeps: int, age: int) -> np.float32:
    """Return the mixture, as the newest result less multiples of the steps that led to it."""
    weight = 0.0
    for older in range(max(0, sweeps - DEPTH), sweeps - 1 - age):
        weight -= equations[older % DEPTH, DEPTH]
    return np.float32(weight if abs(weight) < 1e9 else 0)  # Also if it is NaN.


@part
def _extrapolate(work: Work, per_link: Floats, sweeps: int, first: int, last: int) -> None:
    """Move the state to that mixture."""
    state, sent, _, changes, steps, _, equations = work
    change, step = changes[(sweeps - 1) % DEPTH], steps[(sweeps - 1) % DEPTH]
    older, oldest = steps[(sweeps - 2) % DEPTH], steps[(sweeps - 3) % DEPTH]
    # The next step is this correction plus the next change, so it is built in that step's slot.
    correction = steps[sweeps % DEPTH]
    a, b = _step_weight(equations, sweeps, 0), _step_weight(equations, sweeps, 1)
    c = _step_weight(equations, sweeps, 2)
    for i in range(index(first), index(last)):
        step[i] += change[i]
        correction[i] = a * step[i] + b * older[i] + c * oldest[i]
        state[i] += correction[i]
    for page in range(index(first), index(min(last, len(per_link)))):
        sent[page] = state[page] * per_link[page]


@kernel
def solve(
    system: System, work: Work, blocks: Offsets, contraction: float, residual_per_mass: float
) -> float:
    """Solve each block in turn, and return a bound on the residual: infinity if one got stuck.

    No link may lead to an earlier block, and where rank returns there must be only one block.
    What a block leaves unspent of its share of the residual goes to the next.
    """
    pushes_back = len(system.returned) > 0
    # Rank that returns can take two sweeps over one step.
    pace = np.sqrt(max(contraction, 0.25))
    spent = solved_mass = least_mass = 0.0
    for share in system.teleport:
        least_mass += share
    for block in range(len(blocks) - 1):
        first, last = blocks[block], blocks[block + 1]
        sweeps, promised, hopeful = 0, np.inf, True
        while True:
            change = work.changes[sweeps % DEPTH]
            if pushes_back:
                residual, mass = _sweep_pushing_back(system, work, change)
            else:
                moved, mass = _sweep(system, work, change, first, last)
                residual = contraction * moved
            # Σu is at least Σv, which leaves something also for blocks that no rank reaches.
            allowed = residual_per_mass * max(solved_mass + mass, least_mass * last / blocks[-1])
            if spent + residual <= allowed:
                break
            promised = pace * promised if sweeps else LEEWAY * residual
            sweeps += 1
            if sweeps > MAX_SWEEPS or promised <= 1e-9 * allowed:
                return np.inf
            hopeful &= residual <= promised
            if hopeful:
                _weigh(work, sweeps, first, last)
                _extrapolate(work, system.per_link, sweeps, first, last * (1 + pushes_back))
        spent, solved_mass = spent + residual, solved_mass + mass
    return spent
