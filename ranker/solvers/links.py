"""The two products with the link matrix that PageRank needs, wherever the links are kept."""

from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Mask, Offsets, narrow

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Links(Protocol):
    """A matrix A with a row for each page of C and a column for each node: the link values."""

    @property
    def pages(self) -> Ids:
        """The nodes of C, in the order of the rows."""

    @property
    def penalty(self) -> Mask:
        """Which nodes are penalty pages."""

    @property
    def totals(self) -> Floats:
        """What each row of A is divided by: its sum, or a minimum if the sum is less."""

    @property
    def degrees(self) -> Floats:
        """The number of links in each row."""

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        """Return Aᵀ·amounts: each page sends its amount along each of its links."""

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        """Return A·amounts: each page adds up the amounts of the nodes that it links to."""


class SparseLinks:
    """Links in memory, multiplied by SciPy."""

    def __init__(self, graph: Graph, values: Floats | None = None, min_total: float = 0) -> None:
        self._min_total = min_total
        self.graph = graph
        self.values = values
        self.penalty = graph.penalty
        self.pages = np.flatnonzero(graph.crawled).astype(np.int32)
        self.indptr: Offsets = np.append(graph.indptr[self.pages], len(graph.indices))

    @cached_property
    def degrees(self) -> Floats:
        return np.diff(self.indptr).astype(np.float64)

    @cached_property
    def totals(self) -> Floats:
        if self.values is None:
            return self.degrees
        return np.maximum(np.add.reduceat(self.values, self.indptr[:-1]), self._min_total)

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        return np.asarray((self._weighted if weighted else self._plain).T @ amounts)

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        return np.asarray((self._weighted if weighted else self._plain) @ amounts)

    @cached_property
    def _plain(self) -> "csr_array[np.float64]":
        return self._matrix(np.ones(len(self.graph.indices)))

    @cached_property
    def _weighted(self) -> "csr_array[np.float64]":
        return self._plain if self.values is None else self._matrix(self.values)

    def _matrix(self, values: Floats) -> "csr_array[np.float64]":
        from scipy.sparse import csr_array

        layout = (values, self.graph.indices, narrow(self.indptr))
        return csr_array(layout, shape=(len(self.pages), self.graph.size))
