"""The shape of a link graph: its bow-tie, dead ends, spider traps and distances."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph, csr_array

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers, Mask

# The hop plot searches from as many pages as this many link visits allow, within these bounds.
_HOP_BUDGET = 150_000_000
_HOP_SOURCES = (64, 1000)


class Part(IntEnum):
    """The parts of the bow-tie (Mining of Massive Datasets, 5.1.3)."""

    CORE = 0  # The largest strongly connected component.
    IN = 1  # Reaches the core.
    OUT = 2  # Is reached from the core.
    TUBES = 3  # Lies on a way from IN to OUT that misses the core.
    TENDRILS = 4  # Hangs on to the rest in any other way.
    DISCONNECTED = 5


@dataclass(frozen=True, eq=False)
class Hops:
    pairs: Floats
    """pairs[h] ordered pairs of nodes are exactly h + 1 links apart; an estimate unless `exact`."""
    sources: int
    exact: bool


class Structure:
    """Questions about one graph, which share its matrices and components."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._forward = graph.matrix()
        self._backward = self._forward.T.tocsr()

    @cached_property
    def components(self) -> Ids:
        """The number of each node's strongly connected component."""
        return csgraph.connected_components(self._forward, connection="strong")[1]

    @cached_property
    def _core(self) -> Mask:
        """Of components of equal size, the core is the one whose nodes have most links."""
        links = self.graph.degrees + np.diff(self._backward.indptr)
        order = np.lexsort((np.bincount(self.components, links), np.bincount(self.components)))
        return np.asarray(self.components == order[-1])

    @cached_property
    def _inner_and_outward_links(self) -> tuple[Integers, Integers]:
        """For each component, the number of links that stay in it, and that leave it."""
        start, end = self.components[self.graph.sources()], self.components[self.graph.indices]
        count = self.components.max() + 1
        inner = np.bincount(start[start == end], minlength=count)
        return inner, np.bincount(start, minlength=count) - inner

    def bow_tie(self) -> Integers:
        """Return the `Part` of each node."""
        core = self._core
        before = reached_from(self._backward, core) & ~core
        after = reached_from(self._forward, core) & ~core
        between = reached_from(self._forward, before) & reached_from(self._backward, after)
        islands = csgraph.connected_components(self._forward, connection="weak")[1]
        attached = islands == islands[core.argmax()]
        parts = [Part.CORE, Part.IN, Part.OUT, Part.TUBES, Part.TENDRILS]
        return np.select([core, before, after, between, attached], parts, Part.DISCONNECTED)

    def spider_traps(self) -> list[Integers]:
        """Return each set of pages, the core aside, that link only to one another."""
        inner, outward = self._inner_and_outward_links
        closed = (inner > 0) & (outward == 0)
        pages = np.flatnonzero(closed[self.components] & ~self._core)
        pages = pages[np.argsort(self.components[pages], kind="stable")]
        cuts = np.flatnonzero(np.diff(self.components[pages])) + 1
        return np.split(pages, cuts) if len(pages) else []

    def blind_alleys(self) -> Mask:
        """Pages with links, from which every way ends at a dead end. Pruning removes them too."""
        on_cycle = self._inner_and_outward_links[0][self.components] > 0
        return self.graph.crawled & ~reached_from(self._backward, on_cycle)

    def hops(self, *, sources: int | None = None) -> Hops:
        """Return the hop plot, by breadth-first searches from a fixed sample of the pages."""
        pages = np.flatnonzero(self.graph.crawled)
        affordable = _HOP_BUDGET // (len(self.graph.indices) + self.graph.size)
        count = min(len(pages), sources or int(np.clip(affordable, *_HOP_SOURCES)))
        pairs = np.zeros(self.graph.size)
        for source in np.random.default_rng(0).choice(pages, count, replace=False):
            for distance, nodes in enumerate(levels(self._forward, int(source))):
                pairs[distance] += len(nodes)
        scaled = pairs[: np.count_nonzero(pairs)] * len(pages) / max(count, 1)
        return Hops(scaled, count, exact=count == len(pages))


def reached_from(links: csr_array, starts: Mask) -> Mask:
    """Return the nodes that `starts` reach, themselves included."""
    return np.isfinite(csgraph.dijkstra(links, indices=np.flatnonzero(starts), min_only=True))


def levels(matrix: csr_array, source: int) -> list[Ids]:
    """Return the nodes that lie 1, 2, 3... links from `source`."""
    order, parents = csgraph.breadth_first_order(matrix, source)
    position = np.empty(len(parents), dtype=np.int64)
    position[order] = np.arange(len(order))
    # A search meets nodes in the order of their parents, so each level is one run of `order`.
    parent_positions = position[parents[order[1:]]]
    ends = [1]
    while ends[-1] < len(order):
        ends.append(1 + int(parent_positions.searchsorted(ends[-1])))
    return [order[start:end] for start, end in pairwise(ends)]
