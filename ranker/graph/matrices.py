"""A SciPy sparse matrix as a graph."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.solvers.kernels import loader
from frontrank.ranker.solvers.pagerank import WORTH_LOADING


def graph_of(matrix: Any, *, keep_self_links: bool) -> Graph:
    """Build a graph on one host, with a link for each entry of a square matrix that is not 0."""
    rows, size = csr_array(matrix), matrix.shape[0]
    if loader.ready(rows.nnz, worth_loading=WORTH_LOADING) and rows.data.all():
        from frontrank.ranker.solvers.kernels.layout import copy_sorted_rows

        # Nearly every matrix is sorted already, and sorting it takes longer than ranking it.
        indptr, indices = np.zeros(size + 1, np.int64), np.empty(len(rows.indices), np.int32)
        count = copy_sorted_rows(
            np.require(rows.indptr, np.int64, ["C", "W"]),
            np.require(rows.indices, np.int32, ["C", "W"]).view(np.uint32),
            int(keep_self_links),
            indptr,
            indices.view(np.uint32),
        )
        if count >= 0:
            penalty, roots = np.zeros((2, size), np.bool_)
            return Graph(indptr, indices[:count], penalty, np.zeros(size, np.int32), roots)
    sources, targets = rows.nonzero()
    return Graph.from_edges(sources, targets, size, keep_self_links=keep_self_links)
