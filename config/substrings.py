"""An index that finds, among thousands of patterns, the few that a text may match."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

_KEY_LENGTHS = (8, 4, 2, 1, 0)


class SubstringIndex:
    """Files each pattern under a few characters that a text must hold to match it.

    A search then costs one look-up for each place in the text, however many patterns there are.
    """

    def __init__(self, patterns: Iterable[tuple[int, Sequence[str]]]) -> None:
        """Take each pattern's number, with the literal pieces that all occur in what it matches.

        A number may come several times, once for each of its alternatives.
        """
        self._numbers: dict[str, list[int]] = defaultdict(list)
        for number, pieces in patterns:
            longest = max(map(len, pieces), default=0)
            length = next(length for length in _KEY_LENGTHS if length <= longest)
            keys = [key for piece in pieces for key in _substrings(piece, length)]
            rarest = min(keys, key=lambda key: len(self._numbers.get(key, ())), default="")
            self._numbers[rarest].append(number)
        self._lengths = set(map(len, self._numbers)) - {0}

    def candidates(self, text: str) -> Iterator[int]:
        """Yield the numbers of the patterns that the text may match, in rising order.

        The lists are merged lazily, as a hostile robots.txt can put thousands under one key.
        """
        keys = {""}.union(*(_substrings(text, length) for length in self._lengths))
        merged = heapq.merge(*(self._numbers[key] for key in self._numbers.keys() & keys))
        return (number for number, _ in groupby(merged))


def _substrings(text: str, length: int) -> list[str]:
    return [text[start : start + length] for start in range(len(text) - length + 1)]
