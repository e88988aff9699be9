"""Telling the few new words of a text from the many that were met before.

To make a Python object of each word would cost as much as the full-text index does. So words are
hashed in arrays, and only those that a table of hashes lacks are cut out.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from frontrank.features.search.words import spaced_bytes

Places = NDArray[np.int64]
Hashes = NDArray[np.uint64]
_TABLE_BITS = 19
_TEXTS_AT_ONCE = 20  # Their arrays stay in the processor's cache.
_HASHED_BYTES = 32  # A longer chunk counts as new each time.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


class SeenWords:
    """It has a fixed size, so it may forget a word, which then comes again."""

    def __init__(self) -> None:
        self._table = np.zeros(1 << _TABLE_BITS, np.uint64)

    def new_chunks(self, texts: Sequence[str], language: int) -> set[bytes]:
        """Of what lies between ASCII's spaces and punctuation, all that is new to the language."""
        chunks: set[bytes] = set()
        for data in _joined(texts):
            starts, lengths, hashes = _hashed_chunks(data, language)
            is_long = lengths > _HASHED_BYTES
            new = np.flatnonzero((self._table.take(_slots(hashes)) != hashes) & ~is_long)
            new = new[np.unique(hashes[new], return_index=True)[1]]
            self._table[_slots(hashes[new])] = hashes[new]
            new = np.concatenate([new, np.flatnonzero(is_long)])
            places = zip(starts[new].tolist(), lengths[new].tolist(), strict=True)
            chunks.update([data[start : start + length] for start, length in places])
        return chunks

    def forget(self, texts: Sequence[str], language: int) -> None:
        """Have all of their chunks count as new again."""
        for data in _joined(texts):
            self._table[_slots(_hashed_chunks(data, language)[2])] = 0


def _joined(texts: Sequence[str]) -> Iterator[bytes]:
    for start in range(0, len(texts), _TEXTS_AT_ONCE):
        yield b" ".join([b"", *map(spaced_bytes, texts[start : start + _TEXTS_AT_ONCE]), b" " * 8])


def _hashed_chunks(data: bytes, language: int) -> tuple[Places, Places, Hashes]:
    """Where each starts, its length, and the hash of its first bytes."""
    is_inside = np.frombuffer(data, np.uint8) > ord(" ")
    edges = np.flatnonzero(is_inside[1:] != is_inside[:-1]) + 1
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    eight_from = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    hashes = eight_from[starts] & _FIRST_BYTES.take(lengths, mode="clip")
    hashes *= _MIXER
    longer = np.flatnonzero(lengths > 8)
    for offset in range(8, _HASHED_BYTES, 8):
        rest, so_far = lengths[longer] - offset, hashes[longer]
        more = eight_from[starts[longer] + offset] & _FIRST_BYTES.take(rest, mode="clip")
        hashes[longer] = (so_far ^ (so_far >> np.uint64(29)) ^ more) * _MIXER
        longer = longer[rest > 8]
    hashes ^= np.uint64(language * int(_MIXER) ** 2 % 2**64)
    return starts, lengths, hashes


def _slots(hashes: Hashes) -> Places:
    return (hashes >> np.uint64(64 - _TABLE_BITS)).view(np.int64)
