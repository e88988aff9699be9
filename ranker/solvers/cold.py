"""PageRank from scratch, on the compiled kernels. Import this only once they are ready."""

from functools import cached_property

import numpy as np

from frontrank.ranker.errors import NotConverged
from frontrank.ranker.graph.compact import Floats, Ids
from frontrank.ranker.methods.penalties import Walk
from frontrank.ranker.solvers import power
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
        values = self.link_values(weighted=weighted)
        return layout.collect(self.indptr, self.targets, values, amounts)


def solve(links: CompiledLinks, walk: Walk, residual_per_mass: float) -> tuple[Floats, float]:
    """Do what `power.solve` does by Gauss-Seidel, one strongly connected component at a time.

    Rank that returns along links ties the components together, so then all are swept as one.
    """
    nodes, starts = layout.components(links.graph.indptr, links.targets, links.pages)
    order = (np.cumsum(links.graph.crawled, dtype=np.int32) - 1).take(nodes)
    if walk.bounce or walk.push_back is not None:
        starts = starts[:1]
    blocks = np.append(starts, len(order))
    swept, residual = seidel.solve(
        _system(links, walk, order), blocks, walk.contraction, residual_per_mass
    )
    if residual == np.inf:
        raise NotConverged(power.NOT_CONVERGED)
    arrivals = np.empty(len(order))
    arrivals[order] = swept
    return np.maximum(arrivals, 0, out=arrivals), residual


def _system(links: CompiledLinks, walk: Walk, order: Ids) -> seidel.System:
    nodes = links.pages.take(order)
    bounced = returned = kept = inverse_totals = NOTHING
    if walk.push_back is not None:
        kept, returned = (part[order] for part in power.push_back_shares(links, walk.push_back))
        inverse_totals = 1 / links.totals[order]
    elif walk.bounce:
        shares = power.bounce_shares(links)
        frontier = np.flatnonzero(shares)
        nodes, bounced = np.concatenate([nodes, frontier], dtype=np.int32), shares[frontier]
    values, size = links.link_values(), links.graph.size
    return seidel.System(
        *layout.in_links(links.indptr, links.targets, values, order, nodes, size),
        teleport=walk.teleport.take(order),
        per_link=(walk.follow / links.totals).take(order),
        bounced=bounced,
        returned=returned,
        kept=kept,
        inverse_totals=inverse_totals,
    )
