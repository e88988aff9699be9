"""The shape of a link graph: its bow-tie, dead ends, spider traps, distances and link farms."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph, csr_array

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers, Mask, ratio

# The hop plot searches from as many pages as this many link visits allow, within these bounds.
_HOP_BUDGET = 150_000_000
_HOP_SOURCES = (64, 1000)
LEAST_SPAM_MASS, LEAST_SUPPORTERS = 0.9, 10  # Of a link farm's target...
LEAST_GAIN = 5  # ...which also has this many times the mean rank.


class Structure:
    """Questions about one graph, which share its matrices and strongly connected components."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._forward = graph.matrix()
        self._backward = self._forward.T.tocsr()
        count, components = csgraph.connected_components(self._forward, connection="strong")
        start, end = components[graph.sources()], components[graph.indices]
        self._components = components
        self._is_on_cycle = np.bincount(start[start == end], minlength=count)[components] > 0
        self._has_way_out = np.bincount(start[start != end], minlength=count)[components] > 0
        # Of components of equal size, the core is the one whose nodes have most links.
        links = graph.degrees + np.diff(self._backward.indptr)
        largest = np.lexsort((np.bincount(components, links), np.bincount(components)))[-1]
        self._core: Mask = components == largest

    def bow_tie(self) -> dict[str, Mask]:
        """Return the nodes of each part of the bow-tie (Mining of Massive Datasets, 5.1.3)."""
        core = self._core
        before = reached_from(self._backward, core) & ~core
        after = reached_from(self._forward, core) & ~core
        between = reached_from(self._forward, before) & reached_from(self._backward, after)
        islands = csgraph.connected_components(self._forward, connection="weak")[1]
        attached = islands == islands[core.argmax()]
        others = attached & ~(core | before | after)
        return {
            "core": core,  # The largest strongly connected component.
            "in": before,
            "out": after,
            "tubes": others & between,  # On a way from `in` to `out` that misses the core.
            "tendrils": others & ~between,
            "disconnected": ~attached,
        }

    def spider_traps(self) -> list[Integers]:
        """Return each set of pages, the core aside, that link only to one another."""
        pages = np.flatnonzero(self._is_on_cycle & ~self._has_way_out & ~self._core)
        pages = pages[np.argsort(self._components[pages], kind="stable")]
        cuts = np.flatnonzero(np.diff(self._components[pages])) + 1
        return np.split(pages, cuts) if len(pages) else []

    def blind_alleys(self) -> Mask:
        """Pages with links, from which every way ends at a dead end. Pruning removes them too."""
        return self.graph.crawled & ~reached_from(self._backward, self._is_on_cycle)

    def hops(self) -> tuple[Floats, int]:
        """Count the ordered pairs of nodes that are 1, 2, 3... links apart.

        That is estimated by searches from a fixed sample of the pages. Return its size too.
        """
        pages = np.flatnonzero(self.graph.crawled)
        affordable = _HOP_BUDGET // (len(self.graph.indices) + self.graph.size)
        count = min(len(pages), int(np.clip(affordable, *_HOP_SOURCES)))
        pairs = np.zeros(self.graph.size)
        for source in np.random.default_rng(0).choice(pages, count, replace=False):
            for distance, nodes in enumerate(levels(self._forward, int(source))):
                pairs[distance] += len(nodes)
        return pairs[: np.count_nonzero(pairs)] * len(pages) / max(count, 1), count


def link_farms(graph: Graph, ranks: Floats, trust: Floats) -> list[tuple[int, float, int]]:
    """Return each likely farm's target, spam mass and number of supporters, highest rank first.

    Spam mass (MMDS 5.4.1 and 5.4.5) is 1 − trust/rank, and high for any page far from the trusted
    ones. So a target must also have supporters of high spam mass, and outrank every page that it
    links to or from among its like: a farm's menu is then one finding, and not twenty.
    """
    spam_mass = 1 - ratio(trust, ranks, otherwise=1)
    untrusted = (spam_mass >= LEAST_SPAM_MASS) & graph.crawled
    sources, targets = graph.sources(), graph.indices
    among = untrusted[sources] & untrusted[targets] & (sources != targets)
    sources, targets = sources[among], targets[among]
    supporters = np.bincount(targets, minlength=graph.size)
    suspect = (supporters >= LEAST_SUPPORTERS) & (ranks >= LEAST_GAIN * ranks.mean())

    best_first = np.argsort(-ranks, kind="stable")
    place = np.argsort(best_first)
    rivals = suspect[sources] & suspect[targets]
    sources, targets = sources[rivals], targets[rivals]
    suspect[np.where(place[sources] > place[targets], sources, targets)] = False
    farms = best_first[suspect[best_first]].tolist()
    return [(page, float(spam_mass[page]), int(supporters[page])) for page in farms]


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
