"""An index that finds, among thousands of patterns, the few that a text may match."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import TypeVar

import ahocorasick

T = TypeVar("T")
FEW_PATTERNS = 4  # So many are quicker to try than to look up.
_KEY_LENGTH = 8  # It bounds the number of keys that can end at one place in a text.


class SubstringIndex:
    """Files each pattern under a few characters that a text must hold to match it.

    An Aho-Corasick automaton then finds all such keys in one pass over the text.
    """

    def __init__(self, patterns: Sequence[T], pieces_of: Callable[[T], list[list[str]]]) -> None:
        """`pieces_of` gives, for each way to match a pattern, the pieces that the text then has."""
        self._numbers: dict[str, list[int]] = defaultdict(list)
        self._automaton = ahocorasick.Automaton()
        for number, pattern in enumerate(patterns):
            for pieces in pieces_of(pattern) if len(patterns) > FEW_PATTERNS else [[]]:
                key = self._rarest_key(pieces)
                self._numbers[key].append(number)
                self._automaton.add_word(key, key)
        self._automaton.make_automaton()
        self._without_key = self._numbers.pop("", [])

    def candidates(self, text: str) -> Iterable[int]:
        """Return the numbers of the patterns that the text may match, in rising order.

        The lists are merged lazily, as a hostile robots.txt can put thousands under one key.
        """
        keys = self._numbers and {key for _, key in self._automaton.iter(text)}
        if not keys:
            return self._without_key
        merged = heapq.merge(self._without_key, *(self._numbers[key] for key in keys))
        return (number for number, _ in groupby(merged))

    def _rarest_key(self, pieces: list[str]) -> str:
        length = min(max(map(len, pieces), default=0), _KEY_LENGTH)
        keys = (piece[n : n + length] for piece in pieces for n in range(len(piece) - length + 1))
        return min(keys, key=lambda key: len(self._numbers.get(key, ())), default="")
