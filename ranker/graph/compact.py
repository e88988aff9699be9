"""The link graph that every ranking method reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontrank.ranker.errors import RankError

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
    """Out-links as sets: node i links to `indices[indptr[i]:indptr[i + 1]]`, without repeats.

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
        cls,
        sources: ArrayLike,
        targets: ArrayLike,
        n: int,
        *,
        keep_self_links: bool = False,
        penalty: ArrayLike | None = None,
        hosts: ArrayLike | None = None,
        roots: ArrayLike | None = None,
        directories: ArrayLike | None = None,
    ) -> Self:
        """Build a graph of `n` nodes from links in any order. Each row comes out sorted."""
        sources, targets = node_ids(sources, n), node_ids(targets, n)
        if len(sources) != len(targets):
            raise RankError(f"{len(sources)} sources but {len(targets)} targets: give one of each.")
        if not keep_self_links:
            outward = sources != targets
            sources, targets = sources[outward], targets[outward]
        sources, targets = distinct_links(sources, targets)
        return cls(
            offsets(np.bincount(sources, minlength=n)),
            targets,
            penalty=_per_node("penalty", penalty, n).astype(np.bool_),
            hosts=_per_node("hosts", hosts, n).astype(np.int32),
            roots=_per_node("roots", roots, n).astype(np.bool_),
            directories=None
            if directories is None
            else _per_node("directories", directories, n).astype(np.int32),
        )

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

    def find_links(self, keys: Offsets) -> Offsets:
        """Return where each link of `link_keys` is in `indices`, or -1 if the graph lacks it."""
        if not len(self.indices):
            return np.full(len(keys), -1)
        own = link_keys(self.sources(), self.indices)
        order = np.argsort(own, kind="stable")  # Quick, since most rows are sorted already.
        found = order.take(np.searchsorted(own[order], keys), mode="clip")
        return np.where(own[found] == keys, found, -1)

    def backlinks(self) -> tuple[Offsets, Ids]:
        """Return the in-links, laid out like the out-links and sorted within each node."""
        from scipy.sparse import csr_array

        layout = np.ones(len(self.indices), dtype=np.bool_), self.indices, narrow(self.indptr)
        turned = csr_array(layout, shape=(self.size, self.size)).tocsc()
        del layout
        return turned.indptr.astype(np.int64), turned.indices.astype(np.int32, copy=False)


def node_ids(values: ArrayLike, n: int) -> Ids:
    """Check that `values` name nodes of a graph of `n`, since the kernels trust their input."""
    ids = np.asarray(values)
    if ids.size and (ids.dtype.kind not in "iu" or ids.min() < 0 or ids.max() >= n):
        raise RankError(f"Node ids must be whole numbers from 0 to {n - 1}.")
    return np.ascontiguousarray(ids, dtype=np.int32)


def distinct_links(sources: Integers, targets: Integers) -> tuple[Ids, Ids]:
    """Sort links by source and then target, and drop the repeats."""
    return distinct_keyed_links(link_keys(sources, targets))


def link_keys(sources: Integers, targets: Integers) -> Offsets:
    """Return one number for each link, which sorts by source and then target."""
    keys = sources.astype(np.int64)
    keys <<= 32
    keys |= targets
    return keys


def distinct_keyed_links(keys: Offsets) -> tuple[Ids, Ids]:
    """Do what `distinct_links` does, given `link_keys`, which it overwrites."""
    keys.sort()
    first = np.ones(len(keys), dtype=np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    if not first.all():
        keys = keys[first]
    targets = keys.astype(np.int32)
    keys >>= 32
    return keys.astype(np.int32), targets


def offsets(lengths: Integers) -> Offsets:
    """Return where each row starts when rows of these lengths lie end to end, and where the last
    ends.
    """
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    starts[1:] = lengths
    return np.cumsum(starts, out=starts)


def narrow(indptr: Offsets) -> Integers:
    """Offsets in 32 bits where they fit. Otherwise SciPy would copy the links into 64 bits."""
    return indptr.astype(np.int32) if indptr[-1] <= np.iinfo(np.int32).max else indptr


def runs(indptr: Offsets) -> Iterator[slice]:
    """Cut the rows into consecutive runs of about `LINKS_PER_RUN` links."""
    cuts = np.searchsorted(indptr, np.arange(LINKS_PER_RUN, indptr[-1], LINKS_PER_RUN))
    for first, last in pairwise(sorted({0, *cuts.tolist(), len(indptr) - 1})):
        yield slice(first, last)


def _per_node(name: str, values: ArrayLike | None, n: int) -> NDArray[Any]:
    column = np.zeros(n, dtype=np.int8) if values is None else np.asarray(values)
    if column.shape != (n,):
        raise RankError(f"{name} has {column.size} entries: give one for each of the {n} nodes.")
    return column
