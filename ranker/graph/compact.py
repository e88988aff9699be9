"""The link graph that every ranking method reads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontrank.ranker.errors import RankError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ids: TypeAlias = NDArray[np.int32]
Offsets: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.integer[Any]]

# Work on links goes in runs of about this many, so that temporary arrays stay small.
LINKS_PER_RUN = 1 << 19


@dataclass(frozen=True, eq=False)
class Graph:
    """Out-links as sets: node i links to `indices[indptr[i]:indptr[i + 1]]`, in rising order.

    `penalty` marks the penalty pages and `roots` the URLs whose path is "/". `hosts` and
    `directories` number the groups that each node belongs to, from 0.
    """

    indptr: Offsets
    indices: Ids
    penalty: Mask
    hosts: Ids
    roots: Mask
    directories: Ids | None = None

    @classmethod
    def from_edges(
        cls, sources: ArrayLike, targets: ArrayLike, n: int, *, keep_self_links: bool = False
    ) -> Self:
        """Build a graph of `n` nodes from links in any order."""
        sources, targets = node_ids(sources, n), node_ids(targets, n)
        if not keep_self_links:
            outward = sources != targets
            sources, targets = sources[outward], targets[outward]
        keys = distinct(link_keys(sources, targets))
        return cls.from_rows(keys.searchsorted(np.arange(n + 1) << 32), keys.astype(np.int32))

    @classmethod
    def from_rows(cls, indptr: Offsets, indices: Ids) -> Self:
        """Build a graph on one host, without penalty pages, from sorted rows without repeats."""
        penalty, roots = np.zeros((2, len(indptr) - 1), np.bool_)
        return cls(indptr, indices, penalty, np.zeros(len(roots), np.int32), roots)

    @property
    def size(self) -> int:
        """The number of nodes, the frontier included."""
        return len(self.indptr) - 1

    @property
    def degrees(self) -> Offsets:
        """Each node's number of out-links."""
        return np.diff(self.indptr)

    @property
    def crawled(self) -> Mask:
        """C: the nodes with at least one out-link. The others are the frontier."""
        return self.indptr[1:] > self.indptr[:-1]

    def sources(self) -> Ids:
        """Return the node that each entry of `indices` is a link from."""
        return np.repeat(np.arange(self.size, dtype=np.int32), self.degrees)

    def matrix(self, values: NDArray[Any] | None = None) -> "csr_array[Any]":
        """Return the adjacency matrix, with a value for each link, by default 1."""
        return sparse_rows(self.indptr, self.indices, self.size, values)

    def totals(self, values: Floats | None) -> Floats:
        """Return the sum of each node's link values. Without `values`, each link has 1."""
        totals, pages = self.degrees.astype(np.float64), self.crawled
        if values is not None:
            totals[pages] = np.add.reduceat(values, self.indptr[:-1][pages])
        return totals

    def shares(self, values: Floats | None, min_total: float = 0) -> Floats:
        """Return P: each link's value over its page's total, or over `min_total` if more."""
        totals = np.repeat(np.maximum(self.totals(values), min_total), self.degrees)
        return ratio(1 if values is None else values, totals)

    def dead_shares(self, values: Floats | None = None, min_total: float = 0) -> Floats:
        """Return b/d: the sum of each node's `shares` that lead to penalty pages."""
        dead = self.matrix(values) @ self.penalty.astype(np.float64)
        return ratio(dead, np.maximum(self.totals(values), min_total))

    def with_links(self, kept: Mask) -> Self:
        """Return the same nodes, with only the links that are marked."""
        indptr = self.indptr - np.searchsorted(np.flatnonzero(~kept), self.indptr)
        return replace(self, indptr=indptr, indices=self.indices[kept])

    def find_links(self, keys: Offsets) -> Offsets:
        """Return where each link of `link_keys` is in `indices`, or -1 if the graph lacks it."""
        if not len(self.indices):
            return np.full(len(keys), -1)
        own = link_keys(self.sources(), self.indices)
        found = np.minimum(own.searchsorted(keys), len(own) - 1)
        return np.where(own[found] == keys, found, -1)

    def backlinks(self) -> tuple[Offsets, Ids]:
        """Return the in-links, laid out like the out-links and sorted within each node."""
        turned = self.matrix(np.ones(len(self.indices), dtype=np.bool_)).tocsc()
        return turned.indptr.astype(np.int64), turned.indices.astype(np.int32, copy=False)


def node_ids(values: ArrayLike, n: int) -> Ids:
    """Check that `values` name nodes of a graph of `n`, since the kernels trust their input."""
    ids = np.asarray(values)
    if ids.size and (ids.dtype.kind not in "iu" or ids.min() < 0 or ids.max() >= n):
        raise RankError(f"Node ids must be whole numbers from 0 to {n - 1}.")
    return np.ascontiguousarray(ids, dtype=np.int32)


def link_keys(sources: Integers, targets: Integers) -> Offsets:
    """Return one number for each link, with the source in its upper half and the target below."""
    keys = sources.astype(np.int64)
    keys <<= 32
    keys |= targets
    return keys


def distinct(keys: Offsets) -> Offsets:
    """Sort the keys in place, and drop the repeats. `np.unique` takes many times as long."""
    keys.sort()
    first = np.ones(len(keys), dtype=np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    return keys if first.all() else keys[first]


def offsets(lengths: Integers) -> Offsets:
    """Return where rows of these lengths start when laid end to end, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    starts[1:] = lengths
    return np.cumsum(starts, out=starts)


def narrow(indptr: Offsets) -> Integers:
    """Offsets in 32 bits where they fit. Otherwise SciPy would copy the links into 64 bits."""
    return indptr.astype(np.int32) if indptr[-1] <= np.iinfo(np.int32).max else indptr


def sparse_rows(
    indptr: Offsets, indices: Ids, width: int, values: NDArray[Any] | None = None
) -> "csr_array[Any]":
    """Return these rows as a SciPy matrix that shares `indices`. Each entry is 1 by default."""
    from scipy.sparse import csr_array

    values = np.ones(len(indices)) if values is None else values
    return csr_array((values, indices, narrow(indptr)), shape=(len(indptr) - 1, width))


def ratio(top: NDArray[Any] | float, bottom: NDArray[Any], otherwise: float = 0) -> Floats:
    """Return top/bottom, or `otherwise` where the bottom is 0."""
    ratios = np.full(len(bottom), float(otherwise))
    np.divide(top, bottom, out=ratios, where=bottom > 0)
    return ratios


def runs(indptr: Offsets, length: int | None = None) -> Iterator[slice]:
    """Cut the rows into consecutive runs of about `length` links, by default `LINKS_PER_RUN`."""
    length = length or LINKS_PER_RUN
    cuts = np.searchsorted(indptr, np.arange(length, indptr[-1], length))
    for first, last in pairwise(sorted({0, *cuts.tolist(), len(indptr) - 1})):
        yield slice(first, last)
