"""Parts of a graph, such as that around a query's results, on which HITS was meant to run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from frontrank.ranker.graph.compact import Graph, Integers, Mask, Offsets, node_ids
from frontrank.ranker.graph.rows import spans

NEIGHBOURS_EACH_WAY = 10


def entries(indptr: Offsets, rows: Integers) -> Offsets:
    """Return the positions of all entries in these rows."""
    return spans(indptr[rows], indptr[rows + 1] - indptr[rows])


def with_links(graph: Graph, kept: Mask) -> Graph:
    """Return the same nodes, with only the links that are marked."""
    indptr = graph.indptr - np.searchsorted(np.flatnonzero(~kept), graph.indptr)
    return replace(graph, indptr=indptr, indices=graph.indices[kept])


def neighbourhood(graph: Graph, results: Sequence[int]) -> tuple[Graph, Mask]:
    """Return the links among the results and some of their neighbours, and those nodes.

    Neighbours are capped so that one home page or index cannot pull in the whole site.
    """
    roots = node_ids(results, graph.size)
    inside = np.zeros(graph.size, dtype=np.bool_)
    inside[roots] = True
    for indptr, indices in [(graph.indptr, graph.indices), graph.backlinks()]:
        for root in roots.tolist():
            others = indices[indptr[root] : indptr[root + 1]]
            inside[others[:: max(1, -(-len(others) // NEIGHBOURS_EACH_WAY))]] = True
    return with_links(graph, np.repeat(inside, graph.degrees) & inside[graph.indices]), inside
