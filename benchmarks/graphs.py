"""Graphs to measure on, made from a stored crawl such as cnr-2000.

cnr-2000 is a crawl of the Italian CNR domain by the Laboratory for Web Algorithmics, University of
Milan. It has links only, so hosts and dead pages are drawn here, from a seed.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from frontrank.ranker.graph.compact import Graph, Integers

CNR_SEED_PAGE = 317  # Every page of cnr-2000 can be reached from it.


def load(path: Path, *, hosts: int = 500, seed: int = 0) -> Graph:
    """Read out-links stored as `indptr` and `indices`, and draw hosts of very unequal sizes.

    The pages are in URL order, so each host is a range of ids, with its root first.
    """
    with np.load(path) as stored:
        degrees, targets = np.diff(stored["indptr"]), stored["indices"]
    size = len(degrees)
    ends = np.cumsum(np.random.default_rng(seed).lognormal(sigma=2, size=hosts))
    roots = np.zeros(size, dtype=np.bool_)
    roots[0] = roots[(ends[:-1] / ends[-1] * size).astype(int)] = True
    sources = np.repeat(np.arange(size), degrees)
    graph = Graph.from_edges(sources, targets, size)
    return replace(graph, hosts=np.cumsum(roots, dtype=np.int32) - 1, roots=roots)


def with_dead_links(graph: Graph, share: float = 0.06, *, seed: int = 0) -> Graph:
    """Let random pages die, and lose their links, until `share` of the links left are dead."""
    turn = np.random.default_rng(seed).permutation(graph.size)  # When each page would die.
    sources = graph.sources()
    source_turn, target_turn = turn[sources], turn[graph.indices]

    def by_turn(turns: Integers) -> Integers:
        return np.cumsum(np.bincount(turns, minlength=graph.size))

    lost = by_turn(source_turn)
    dead = by_turn(target_turn) - by_turn(np.maximum(source_turn, target_turn))
    last = np.argmax(dead >= share * (len(sources) - lost))
    alive = source_turn > last
    links = Graph.from_edges(sources[alive], graph.indices[alive], graph.size)
    return replace(graph, indptr=links.indptr, indices=links.indices, penalty=turn <= last)


def linked_copies(
    graph: Graph, copies: int = 10, crossing: float = 0.01, *, seed: int = 0
) -> Graph:
    """Copies of a graph, in which a share of the links lead to the same page in a random copy."""
    draw = np.random.default_rng(seed)
    copy = np.repeat(np.arange(copies, dtype=np.int32), len(graph.indices))
    sources = np.tile(graph.sources(), copies) + copy * graph.size
    moved = np.flatnonzero(draw.random(len(copy)) < crossing)
    copy[moved] = draw.integers(copies, size=len(moved))
    targets = np.tile(graph.indices, copies) + copy * graph.size
    return Graph.from_edges(sources, targets, copies * graph.size)


def in_crawl_order(graph: Graph, first: int = CNR_SEED_PAGE) -> Graph:
    """Renumber the pages as a breadth-first crawl would find them, leaving out any it would not."""
    matrix = csr_array(
        (np.ones(len(graph.indices)), graph.indices, graph.indptr), (graph.size,) * 2
    )
    order = breadth_first_order(matrix, first, return_predecessors=False)
    number = np.full(graph.size, -1)
    number[order] = np.arange(len(order))
    sources, targets = number[graph.sources()], number[graph.indices]
    links = Graph.from_edges(sources[sources >= 0], targets[sources >= 0], len(order))
    penalty, hosts, roots = graph.penalty[order], graph.hosts[order], graph.roots[order]
    return replace(links, penalty=penalty, hosts=hosts, roots=roots)
