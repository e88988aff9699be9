"""Telling the few new words of a text from the many that were met before.

To make a Python object of each word would cost as much as the full-text index does. So words are
hashed in arrays, and only those that a table of hashes lacks are cut out.
"""

from collections.abc import Sequence

import numpy as np

from frontrank._search.words import spaced_bytes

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
        for start in range(0, len(texts), _TEXTS_AT_ONCE):
            part = map(spaced_bytes, texts[start : start + _TEXTS_AT_ONCE])
            chunks |= self._new_in(b" ".join([b"", *part, b" " * 8]), language)
        return chunks

    def _new_in(self, data: bytes, language: int) -> set[bytes]:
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
        slots = (hashes >> np.uint64(64 - _TABLE_BITS)).view(np.int64)
        is_new = self._table.take(slots) != hashes
        is_new[longer] = False
        new = np.flatnonzero(is_new)
        new = new[np.unique(hashes[new], return_index=True)[1]]
        self._table[slots[new]] = hashes[new]
        new = np.concatenate([new, longer])
        places = zip(starts[new].tolist(), lengths[new].tolist(), strict=True)
        return {data[start : start + length] for start, length in places}
