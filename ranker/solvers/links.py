"""The two products with the link matrix that PageRank needs, wherever the links are kept."""

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, sparse_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Links(Protocol):
    """A matrix A with a row for each page of C and a column for each node: the link values."""

    pages: Ids
    """The nodes of C, in the order of the rows."""
    penalty: Mask
    """Which nodes are penalty pages."""
    degrees: Floats
    """The number of links in each row."""
    totals: Floats
    """What each row of A is divided by: its sum, or a minimum if the sum is less."""

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        """Return Aᵀ·amounts: each page sends its amount along each of its links."""

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        """Return A·amounts: each page adds up the amounts of the nodes that it links to."""


class SparseLinks:
    """Links in memory, multiplied by SciPy."""

    def __init__(self, graph: Graph, values: Floats | None = None, min_total: float = 0) -> None:
        self.graph = graph
        self.values = values
        self.penalty = graph.penalty
        self.pages: Ids = np.flatnonzero(graph.crawled).astype(np.int32)
        self.indptr = np.append(graph.indptr[self.pages], len(graph.indices))
        self.degrees = self.totals = np.diff(self.indptr).astype(np.float64)
        if values is not None:
            self.totals = np.maximum(np.add.reduceat(values, self.indptr[:-1]), min_total)

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        return np.asarray((self._weighted if weighted else self._plain).T @ amounts)

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        return np.asarray((self._weighted if weighted else self._plain) @ amounts)

    @cached_property
    def _plain(self) -> "csr_array[np.float64]":
        return sparse_rows(self.indptr, self.graph.indices, self.graph.size)

    @cached_property
    def _weighted(self) -> "csr_array[np.float64]":
        if self.values is None:
            return self._plain
        return sparse_rows(self.indptr, self.graph.indices, self.graph.size, self.values)
