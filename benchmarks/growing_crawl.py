"""Replays a stored graph into a live graph, as a crawl would, to time the incremental solver."""

import time

import numpy as np

from frontrank.config.ranking import Teleport
from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.graph.live import LiveGraph
from frontrank.ranker.solvers.incremental import IncrementalRank, Update

TOLERANCE = 1e-6


class GrowingCrawl:
    """Fetches the pages of a graph in the order of their ids, with the `jump` penalty."""

    def __init__(self, graph: Graph, teleport: Teleport, *, seed: int = 0) -> None:
        self.live = LiveGraph()
        self.fetched = 0
        self._graph = graph
        self._rank = IncrementalRank(self.live, 0.85, teleport, jump=True)
        self._draw = np.random.default_rng(seed)

    def fetch(
        self, pages: int, *, upheaval: float = 0, earlier: bool = False
    ) -> tuple[float, Update]:
        """Take in more pages and update the ranks, and return the seconds that both took.

        A share `upheaval` of them turn out dead, and as many to stand for a random earlier page.
        With `earlier`, that befalls as many of the pages fetched before instead.
        """
        graph, live = self._graph, self.live
        new = np.arange(self.fetched, self.fetched + pages)
        starts = graph.indptr[self.fetched : self.fetched + pages + 1]
        targets = graph.indices[starts[0] : starts[-1]]
        found = slice(live.size, max(int(targets.max(initial=0)), int(new[-1])) + 1)
        count = round(upheaval * pages)
        dying, folding = self._draw.choice(self.fetched if earlier else new, (2, count), False)
        kept = self._draw.choice(self.fetched, count)
        # The dead come last, with no links, and the last word on a page counts.
        linking, lengths = np.append(new, dying), np.append(np.diff(starts), np.zeros_like(dying))
        self.fetched += pages

        began = time.perf_counter()
        live.add_nodes(graph.hosts[found], graph.roots[found])
        if upheaval:
            live.set_status(dying, dying, np.ones(len(dying)))
            live.set_status(folding, kept, np.zeros(len(kept)))
        live.set_links(linking, lengths, targets)
        update = self._rank.update(tolerance=TOLERANCE)
        return time.perf_counter() - began, update
