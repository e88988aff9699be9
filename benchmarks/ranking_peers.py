"""Other libraries' PageRank. Each function builds the library's graph and returns its solve.

Where a library has a tolerance, it is set to aim at an L1 error of 1e-9.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from frontrank.ranker.graph.compact import Graph

ALPHA = 0.85
STEP = 1e-9 * (1 - ALPHA) / ALPHA  # An L1 step this small proves that error.


def igraph(graph: Graph) -> Callable[[], ArrayLike]:
    """Calls take turns at one thread and at all, since threads can slow it down many times over."""
    from igraph import Graph as Peer
    from threadpoolctl import ThreadpoolController

    peer = Peer(n=graph.size, edges=np.c_[graph.sources(), graph.indices], directed=True)
    pools, limits = ThreadpoolController(), cycle([1, None])

    def solve() -> ArrayLike:
        with pools.limit(limits=next(limits), user_api="openmp"):
            scores: list[float] = peer.pagerank(damping=ALPHA, implementation="prpack")
        return scores

    return solve


def networkit(graph: Graph) -> Callable[[], ArrayLike]:
    from networkit import Graph as Peer
    from networkit import centrality

    peer = Peer(graph.size, directed=True)
    peer.addEdges((graph.sources().astype(np.uint64), graph.indices.astype(np.uint64)))

    def solve() -> ArrayLike:
        # Leaving the sinks alone is quicker, and changes only the scale.
        ranker = centrality.PageRank(peer, damp=ALPHA, tol=STEP)
        ranker.norm = centrality.Norm.L1_NORM
        scores: list[float] = ranker.run().scores()
        return scores

    return solve


def scikit_network(graph: Graph) -> Callable[[], ArrayLike]:
    from sknetwork.ranking import PageRank

    # Its default solver gives pages without links another treatment. This one agrees with the rest.
    ranker = PageRank(damping_factor=ALPHA, solver="RH", n_iter=120)
    layout = np.ones(len(graph.indices)), graph.indices, graph.indptr.astype(np.int32)
    return partial(ranker.fit_predict, csr_matrix(layout, shape=(graph.size, graph.size)))


def networkx(graph: Graph) -> Callable[[], ArrayLike]:
    from networkx import DiGraph, pagerank

    peer: DiGraph[int] = DiGraph()
    peer.add_nodes_from(range(graph.size))
    peer.add_edges_from(zip(graph.sources().tolist(), graph.indices.tolist(), strict=True))
    # NetworkX multiplies its tolerance by the number of nodes.
    return lambda: list(pagerank(peer, ALPHA, max_iter=1000, tol=STEP / graph.size).values())


OTHERS = {"NetworKit": networkit, "scikit-network": scikit_network, "NetworkX": networkx}
