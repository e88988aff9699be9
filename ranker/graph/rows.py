"""Arrays that grow and change at a cost that follows the change, for the live graph."""

from copy import copy
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Ids, Integers, Mask, Offsets, link_keys, offsets, runs

Scalar = TypeVar("Scalar", bound=np.generic)


class Rows:
    """A sorted set of nodes for each node: `targets[starts[i] : starts[i] + lengths[i]]`.

    Nothing in `targets` is ever overwritten. A new row goes at its end, and the row that it
    replaces stays behind as a gap until `pack`.
    """

    def __init__(self) -> None:
        self.starts: NDArray[np.uint32] = np.zeros(0, np.uint32)
        self.lengths: Ids = np.zeros(0, np.int32)
        self._buffer: Ids = np.zeros(0, np.int32)
        self.targets = self._buffer

    def grow(self, size: int) -> None:
        self.starts, self.lengths = padded(self.starts, size), padded(self.lengths, size)

    def frozen(self) -> Self:
        """Return a copy to read from, which later changes leave alone. It shares `targets`."""
        frozen = copy(self)
        frozen.starts, frozen.lengths = self.starts.copy(), self.lengths.copy()
        return frozen

    def get(self, rows: Integers | slice) -> Ids:
        """Return these rows, end to end."""
        return self.targets[spans(self.starts[rows], self.lengths[rows])]

    def keys(self, rows: Integers) -> Offsets:
        """Return the `link_keys` of these rows."""
        return link_keys(np.repeat(rows, self.lengths[rows]), self.get(rows))

    def replace(self, rows: Integers, keys: Offsets) -> None:
        """Replace these rows by the links that `keys` holds. Both must be sorted."""
        if len(self.targets) + len(keys) > len(self._buffer):
            self.pack(room=len(keys))
        end = len(self.targets)
        self.lengths[rows] = lengths = links_per_row(rows, keys)
        self.starts[rows] = end + offsets(lengths)[:-1]
        self.targets = self._buffer[: end + len(keys)]
        self.targets[end:] = keys.astype(np.int32)

    def pack(self, room: int = 0) -> Offsets:
        """Copy the rows to a new buffer, in order and without gaps, and return their `indptr`."""
        indptr = offsets(self.lengths)
        capacity = (indptr[-1] + room) * 3 // 2
        if capacity >= 2**32:
            raise RankError("Three billion links are too many for one process. Split the crawl.")
        self._buffer = np.empty(capacity, np.int32)
        for run in runs(indptr):
            self._buffer[indptr[run.start] : indptr[run.stop]] = self.get(run)
        self.targets, self.starts[:] = self._buffer[: indptr[-1]], indptr[:-1]
        return indptr

    def mentioning(self, marked: Mask) -> Integers:
        """Return the rows that have a marked node, by one scan of all of them."""
        parts = np.array_split(self.targets, 100)  # `take` is quick, but widens its indices.
        places = np.flatnonzero(np.concatenate([marked.take(part) for part in parts]))
        rows = np.flatnonzero(self.lengths > 0)
        starts = self.starts[rows]
        return rows[places.searchsorted(starts) < places.searchsorted(starts + self.lengths[rows])]


def links_per_row(rows: Integers, keys: Offsets) -> Offsets:
    """Count each row's links among sorted `link_keys`, which hold those of no other row."""
    return np.diff(keys.searchsorted(rows.astype(np.int64) << 32), append=len(keys))


class Numbering:
    """Numbers keys from 0 as they are first seen, in 12 bytes each where a dict takes a hundred."""

    def __init__(self) -> None:
        self._keys: NDArray[np.int64] = np.zeros(0, np.int64)  # Sorted.
        self._numbers: Ids = np.zeros(0, np.int32)

    def numbers(self, keys: NDArray[np.int64]) -> Ids:
        distinct, first_seen = np.unique(keys, return_index=True)
        places = self._keys.searchsorted(distinct)
        is_new = places == self._keys.searchsorted(distinct, "right")
        numbers = len(self._keys) + first_seen[is_new].argsort().argsort()
        self._keys = np.insert(self._keys, places[is_new], distinct[is_new])
        self._numbers = np.insert(self._numbers, places[is_new], numbers)
        return self._numbers[self._keys.searchsorted(keys)]


def spans(starts: Integers, lengths: Integers) -> Offsets:
    """Return the ranges that begin at `starts` and have these lengths, end to end."""
    places = np.repeat(starts - offsets(lengths)[:-1], lengths)
    places += np.arange(len(places))
    return places


def appended(array: NDArray[Scalar], more: NDArray[Any]) -> NDArray[Scalar]:
    """Return `array` and then `more`, as a view of a buffer with room to spare.

    `array` must own its data, or be the start of an earlier result. Spare room is never written
    to, so it takes no memory.
    """
    size = len(array) + len(more)
    buffer = array.base
    if not isinstance(buffer, np.ndarray) or len(buffer) < size:
        buffer = np.empty(size + size // 2, dtype=array.dtype)
        buffer[: len(array)] = array
    buffer[len(array) : size] = more
    return buffer[:size]


def padded(array: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """Return `array`, with zeros appended up to `size`."""
    return appended(array, np.zeros(size - len(array), dtype=array.dtype))
