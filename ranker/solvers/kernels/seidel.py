"""Gauss-Seidel on in-links, one block of pages at a time, with Anderson's extrapolation.

After a sweep that moved the state by Δ, the residual is at most Δ: each equation was exact when it
was visited, and only terms that moved since then can have spoilt it. That holds for the positive
and the negative parts apart, and only the larger of the two counts once the scores are scaled.
"""

from typing import NamedTuple

import numpy as np

from frontrank.ranker.graph.compact import Floats, Offsets, Singles
from frontrank.ranker.solvers.kernels.jit import Unsigned, index, kernel, part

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
    inverse_totals: Floats
    """A factor on all that B sends back to a page."""


class Work(NamedTuple):
    state: Floats
    """u. Under B, then also what each page gets back from those later in the sweep."""
    sent: Floats
    """per_link·u, and a 0 for the padding."""
    inbox: Floats
    """What has come back to each page under B or R."""
    change: Singles
    """How the last sweep moved the state. Single precision is enough to steer by."""


@part
def _arriving(sources: Unsigned, values: Floats, sent: Floats, link: int, end: int) -> float:
    total = 0.0
    if len(values):
        for place in range(index(link), index(end)):
            total += values[place] * sent[sources[place]]
        return total
    while link < end:  # `layout.in_links` pads each list to a multiple of four.
        total += (sent[sources[index(link)]] + sent[sources[index(link + 1)]]) + (
            sent[sources[index(link + 2)]] + sent[sources[index(link + 3)]]
        )
        link += 4
    return total


@part
def _send_back(
    sources: Unsigned, values: Floats, inbox: Floats, link: int, end: int, amount: float
) -> None:
    for place in range(index(link), index(end)):
        inbox[sources[place]] += amount * values[place] if len(values) else amount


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
def _sweep(system: System, work: Work, first: int, last: int) -> tuple[float, float]:
    """Sweep a block. Return how far its state moved up or down, and the sum of its ranks."""
    indptr, sources, values, given, per_link, bounced, returned, kept, inverse_totals = system
    state, sent, inbox, change = work
    pages = index(len(given))
    if len(bounced):
        _bounce(system, work)
        given = inbox
    moved = drift = mass = 0.0
    for page in range(index(first), index(last)):
        link, end = indptr[page], indptr[page + index(1)]
        rank = reached = given[page] + _arriving(sources, values, sent, link, end)
        if len(returned):
            rank = kept[page] * reached + state[pages + page] + inverse_totals[page] * inbox[page]
            inbox[page] = 0
            if returned[page]:
                _send_back(sources, values, inbox, link, end, returned[page] * reached)
        change[page] = difference = rank - state[page]
        state[page], sent[page] = rank, rank * per_link[page]
        moved, drift, mass = moved + abs(difference), drift + difference, mass + rank
    for page in range(index(len(returned))):
        late = inverse_totals[page] * inbox[page]
        change[pages + page] = difference = late - state[pages + page]
        state[pages + page], inbox[page] = late, 0
        moved, drift = moved + abs(difference), drift + difference
    return (moved + abs(drift)) / 2, mass


@part
def _extrapolate(work: Work, history: Singles, sweeps: int, first: int, last: int) -> None:
    """Move the state to the mixture of the last three sweeps' results whose changes cancel best.

    A step is the difference between two successive results, and a turn that between two changes.
    """
    state, change = work.state, work.change
    last_change, old_turn, old_step, correction = history[0], history[1], history[2], history[3]
    if sweeps == 1:
        for i in range(index(first), index(last)):
            last_change[i] = change[i]
        return
    # The normal equations for the a and b that minimise ‖change − a·turn − b·old_turn‖.
    new_new = new_old = old_old = new_change = old_change = 0.0
    for i in range(index(first), index(last)):
        new, old = np.float64(change[i] - last_change[i]), np.float64(old_turn[i])
        new_new, new_old, old_old = new_new + new * new, new_old + new * old, old_old + old * old
        new_change, old_change = new_change + new * change[i], old_change + old * change[i]
    determinant = new_new * old_old - new_old * new_old
    if determinant > 1e-10 * new_new * old_old:
        a = (new_change * old_old - old_change * new_old) / determinant
        b = (old_change * new_new - new_change * new_old) / determinant
    else:  # The turns are parallel, or there is only one.
        a, b = new_change / new_new if new_new else 0.0, 0.0
    for i in range(index(first), index(last)):
        step = correction[i] + change[i]
        correction[i] = -np.float32(a) * step - np.float32(b) * old_step[i]
        state[i] += correction[i]
        old_step[i], old_turn[i], last_change[i] = step, change[i] - last_change[i], change[i]


@kernel
def solve(
    system: System, blocks: Offsets, contraction: float, residual_per_mass: float
) -> tuple[Floats, float]:
    """Solve each block in turn. Return u, and a bound on its residual: infinity if one got stuck.

    No link may lead to an earlier block, and where rank returns there must be only one block.
    What a block leaves unspent of its share of the residual goes to the next.
    """
    pages, pushes_back = len(system.teleport), len(system.returned) > 0
    size = 2 * pages if pushes_back else pages
    work = Work(
        np.zeros(size), np.zeros(pages + 1), np.zeros(pages + 1), np.zeros(size, np.float32)
    )
    history = np.zeros((4, size), np.float32)
    # Rank that returns can take two sweeps over one step.
    pace = np.sqrt(max(contraction, 0.25))
    spent, solved_mass, least_mass = 0.0, 0.0, system.teleport.sum()
    for block in range(len(blocks) - 1):
        first, last = blocks[block], blocks[block + 1]
        sweeps, promised, hopeful = 0, np.inf, True
        while True:
            moved, mass = _sweep(system, work, first, last)
            residual = moved if pushes_back else contraction * moved
            # Σu is at least Σv, which leaves something also for blocks that no rank reaches.
            allowed = residual_per_mass * max(solved_mass + mass, least_mass * last / pages)
            if spent + residual <= allowed:
                break
            promised = pace * promised if sweeps else LEEWAY * residual
            sweeps += 1
            # Far past the point where plain iteration would have ended, only rounding is left.
            if sweeps > MAX_SWEEPS or promised < 1e-9 * (allowed - spent):
                return work.state[:pages], np.inf
            hopeful &= residual <= promised
            if hopeful:
                _extrapolate(work, history, sweeps, first, size if pushes_back else last)
                for page in range(index(first), index(last)):
                    work.sent[page] = work.state[page] * system.per_link[page]
        spent, solved_mass = spent + residual, solved_mass + mass
    return work.state[:pages], spent
