"""Numbers for keys in 12 bytes each, where a dict takes a hundred."""

import numpy as np
from numpy.typing import NDArray

from frontrank.ranker.graph.compact import Ids


class Numbering:
    """Keys are numbered from 0, in the order in which they are first seen."""

    def __init__(self) -> None:
        self._keys: NDArray[np.int64] = np.zeros(0, np.int64)  # Sorted.
        self._numbers: Ids = np.zeros(0, np.int32)

    def numbers(self, keys: NDArray[np.int64]) -> Ids:
        distinct, first_seen, which = np.unique(keys, return_index=True, return_inverse=True)
        places = np.searchsorted(self._keys, distinct)
        is_known = places < len(self._keys)
        is_known[is_known] = self._keys[places[is_known]] == distinct[is_known]
        numbers = np.empty(len(distinct), np.int32)
        numbers[is_known] = self._numbers[places[is_known]]
        if len(new := np.flatnonzero(~is_known)):
            numbers[new[np.argsort(first_seen[new])]] = len(self._keys) + np.arange(len(new))
            self._keys = np.insert(self._keys, places[new], distinct[new])
            self._numbers = np.insert(self._numbers, places[new], numbers[new])
        return numbers[which]
