"""PageRank from scratch, on the compiled kernels. Import this only once they are ready."""

from functools import cached_property

import numpy as np

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Offsets, offsets
from frontrank.ranker.methods.penalties import Walk
from frontrank.ranker.solvers import power
from frontrank.ranker.solvers.iteration import unreachable
from frontrank.ranker.solvers.kernels import layout, seidel
from frontrank.ranker.solvers.kernels.jit import Unsigned
from frontrank.ranker.solvers.links import SparseLinks

NOTHING: Floats = np.zeros(0)


class CompiledLinks(SparseLinks):
    """Links in memory, multiplied by kernels that need no number for each plain link."""

    @cached_property
    def targets(self) -> Unsigned:
        return np.require(self.graph.indices, np.int32, ["C", "W"]).view(np.uint32)

    def link_values(self, *, weighted: bool = True) -> Floats:
        if self.values is None or not weighted:
            return NOTHING
        return np.require(self.values, np.float64, ["C", "W"])

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        out = np.zeros(self.graph.size)
        layout.spread(self.indptr, self.targets, self.link_values(weighted=weighted), amounts, out)
        return out

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        out = np.empty(len(self.pages))
        layout.collect(self.indptr, self.targets, self.link_values(weighted=weighted), amounts, out)
        return out


def solve(
    links: CompiledLinks, walk: Walk, start: Floats | None, residual_per_mass: float
) -> tuple[Floats, float]:
    """Solve by Gauss-Seidel, one strongly connected component after another.

    Rank that returns along links ties the components together, so then all are swept as one.
    Part of push-back's state cannot be read from earlier scores, so it makes no use of `start`.
    """
    order, blocks = _components(links)
    system = _system(links, walk, order)
    if walk.bounce or walk.push_back is not None:
        blocks = blocks[[0, -1]]
    if walk.push_back is not None:
        start = None
    work = _work(
        system, system.teleport if start is None else power.rescaled(links, walk, start)[order]
    )
    residual = seidel.solve(system, work, blocks, walk.contraction, residual_per_mass)
    if residual == np.inf:
        raise unreachable()
    del system
    arrivals = np.empty(len(order))
    arrivals[order] = work.state[: len(order)]
    return np.maximum(arrivals, 0, out=arrivals), residual


def _components(links: CompiledLinks) -> tuple[Offsets, Offsets]:
    """Return the rows in the order of the sweep, and where each component starts and the last one
    ends.
    """
    pages, count = links.pages, len(links.pages)
    marks = np.full(links.graph.size, layout.CLOSED, dtype=np.int32)
    marks[pages] = layout.UNSEEN
    order, starts = np.empty_like(pages), np.empty(count, dtype=np.int64)
    indptr = np.require(links.graph.indptr, np.int64, ["C", "W"])
    room = np.empty_like(pages), np.empty(3 * count, dtype=np.int64)
    found = layout.components(indptr, links.targets, pages, marks, order, starts, *room)
    marks[pages] = np.arange(count, dtype=np.int32)
    return marks.take(order).astype(np.int64), np.append(starts[:found][::-1], count)


def _system(links: CompiledLinks, walk: Walk, order: Offsets) -> seidel.System:
    nodes = links.pages.take(order)
    bounced = returned = kept = welcome = NOTHING
    if walk.push_back is not None:
        kept, returned = (
            shares.take(order) for shares in power.push_back_shares(links, walk.push_back)
        )
        welcome = 1 / links.totals.take(order)
    elif walk.bounce:
        shares = power.bounce_shares(links)
        frontier = np.flatnonzero(shares)
        # Their order is free, and lists of one length in a row are quicker to go through.
        lengths = np.minimum(1 / shares[frontier], 255).astype(np.uint8)
        frontier = frontier[np.argsort(lengths, kind="stable")]
        nodes, bounced = np.concatenate([nodes, frontier], dtype=np.int32), shares[frontier]
    return seidel.System(
        *_in_links(links, order, nodes),
        teleport=walk.teleport.take(order),
        per_link=(walk.follow / links.totals).take(order),
        bounced=bounced,
        returned=returned,
        kept=kept,
        welcome=welcome,
    )


def _in_links(links: CompiledLinks, order: Offsets, nodes: Ids) -> tuple[Offsets, Unsigned, Floats]:
    """Return the padded in-links of `nodes`, which name each page by its place in `order`."""
    cursors = np.zeros(links.graph.size, dtype=np.int32)
    layout.count_in_links(links.targets, cursors)
    indptr = offsets(-(-cursors.take(nodes) // seidel.STRIDE) * seidel.STRIDE)
    if indptr[-1] > np.iinfo(np.int32).max:
        raise RankError("Two billion links are too many for one process. Use --engine dask.")
    cursors[:] = -1
    cursors[nodes] = indptr[:-1]
    places = np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    sources = np.full(indptr[-1], len(order), dtype=np.uint32)
    values = NOTHING if links.values is None else np.zeros(len(sources))
    layout.turn(links.indptr, links.targets, links.link_values(), places, cursors, sources, values)
    return indptr, sources, values


def _work(system: seidel.System, guess: Floats) -> seidel.Work:
    pages, pushes_back = len(guess), len(system.returned) > 0
    state, sent = (
        np.zeros(pages * (1 + pushes_back)),
        np.zeros(pages + 1),
    )  # One more is for padding.
    state[:pages] = guess
    np.multiply(guess, system.per_link, out=sent[:pages])
    history = (seidel.DEPTH, len(state))
    return seidel.Work(
        state,
        sent,
        inbox=np.zeros(pages + 1),
        changes=np.zeros(history, dtype=np.float32),
        steps=np.zeros(history, dtype=np.float32),
        gram=np.zeros((seidel.DEPTH, seidel.DEPTH)),
        equations=np.zeros((seidel.DEPTH, seidel.DEPTH + 1)),
    )
