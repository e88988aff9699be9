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
        values = self.link_values(weighted=weighted)
        return layout.spread(self.indptr, self.targets, values, amounts, self.graph.size)

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        values = self.link_values(weighted=weighted)
        return layout.collect(self.indptr, self.targets, values, amounts)

    def solve(self, walk: Walk, residual_per_mass: float) -> tuple[Floats, float]:
        """Do what `power.solve` does by Gauss-Seidel, one strongly connected component at a time.

        Rank that returns along links ties the components together, so then all are swept as one.
        """
        nodes, starts = layout.components(self.graph.indptr, self.targets, self.pages)
        order = (np.cumsum(self.graph.crawled, dtype=np.int32) - 1).take(nodes)
        if walk.bounced is not None or walk.push_back:
            starts = starts[:1]
        system, blocks = self._system(walk, nodes, order), np.append(starts, len(order))
        swept, residual = seidel.solve(system, blocks, walk.contraction, residual_per_mass)
        if residual == np.inf:
            raise NotConverged(power.NOT_CONVERGED)
        arrivals = np.empty(len(order))
        arrivals[order] = np.maximum(swept, 0)
        return arrivals, residual

    def _system(self, walk: Walk, nodes: Ids, order: Ids) -> seidel.System:
        """Lay the walk out for a sweep over these `nodes`, whose rows are `order`."""
        bounced = returned = kept = inverse_totals = NOTHING
        if walk.push_back:
            kept, returned = (part[order] for part in walk.push_back)
            inverse_totals = 1 / self.totals[order]
        elif walk.bounced is not None:
            frontier = np.flatnonzero(walk.bounced).astype(np.int32)
            nodes, bounced = np.concatenate([nodes, frontier]), walk.bounced[frontier]
        values, size = self.link_values(), self.graph.size
        in_links = layout.in_links(self.indptr, self.targets, values, order, nodes, size)
        teleport, per_link = walk.teleport.take(order), walk.per_link.take(order)
        return seidel.System(*in_links, teleport, per_link, bounced, returned, kept, inverse_totals)
