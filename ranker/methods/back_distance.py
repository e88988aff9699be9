"""For each link i → j, the length of the shortest path from j back to i (Wang 2003, 2.3)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra

from frontrank.ranker.graph.compact import Graph, offsets

LIMIT = 30
# Up to this many nodes times links, SciPy's searches end before numba would have been imported.
SMALL = 50_000_000
PAGES_PER_REPORT = 1024


def back_distances(
    graph: Graph, progress: Callable[[int, int], None] | None = None
) -> NDArray[np.uint8]:
    """Return the exact distance for each link, or `LIMIT` if it is longer or there is no way back.

    A way back never leaves the link's strongly connected component, so all other links are set
    aside first. A link from a page to itself is its own way back, of length 1.
    """
    sources = graph.sources()
    components = connected_components(graph.matrix(), connection="strong")[1]
    loops = sources == graph.indices
    on_cycle = (components[sources] == components[graph.indices]) & ~loops
    distances = np.where(loops, 1, LIMIT).astype(np.uint8)
    if on_cycle.any():
        degrees = np.bincount(sources[on_cycle])
        numbers = np.cumsum(degrees > 0, dtype=np.int32) - 1  # Of the nodes that lie on a cycle.
        cycles = Graph.from_rows(offsets(degrees[degrees > 0]), numbers[graph.indices[on_cycle]])
        small = cycles.size * len(cycles.indices) <= SMALL
        distances[on_cycle] = _search_each(cycles) if small else _search_together(cycles, progress)
    return distances


def _search_each(graph: Graph) -> NDArray[np.uint8]:
    backwards = graph.matrix().T.tocsr()
    sources = graph.sources()
    found = np.empty(len(sources), dtype=np.uint8)
    for first in range(0, graph.size, 256):
        last = min(first + 256, graph.size)
        lengths = dijkstra(backwards, indices=np.arange(first, last), limit=LIMIT)
        links = slice(graph.indptr[first], graph.indptr[last])
        found[links] = np.minimum(lengths[sources[links] - first, graph.indices[links]], LIMIT)
    return found


def _search_together(
    graph: Graph, progress: Callable[[int, int], None] | None
) -> NDArray[np.uint8]:
    from frontrank.ranker.solvers.kernels.back_distance import search_back

    back_indptr, back_indices = graph.backlinks()
    found = np.full(len(graph.indices), LIMIT, dtype=np.uint8)
    for first in range(0, graph.size, PAGES_PER_REPORT):
        last = min(first + PAGES_PER_REPORT, graph.size)
        search_back(
            graph.indptr, graph.indices, back_indptr, back_indices, first, last, LIMIT, found
        )
        if progress:
            progress(last, graph.size)
    return found
