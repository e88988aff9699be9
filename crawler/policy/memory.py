"""Collections of bounded size, which forget what has not been met for longest."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class RecentSet:
    """Of hashes. It holds between `size` and twice as many."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._young: set[int] = set()
        self._old: set[int] = set()

    def unseen(self, hashes: set[int]) -> set[int]:
        return hashes - self._young - self._old

    def learn(self, hashes: set[int]) -> set[int]:
        """Return those that are new."""
        fresh = hashes - self._young
        self._young |= fresh
        fresh = fresh - self._old
        if len(self._young) > self._size:
            self._young, self._old = set(), self._young
        return fresh


class RecentDict(OrderedDict[K, V]):
    """It keeps the `size` keys that were set last."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self._size:
            self.popitem(last=False)
