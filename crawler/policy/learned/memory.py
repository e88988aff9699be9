"""Collections of bounded size, which forget what has not been used for longest."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class RecentSet:
    """A set of hashes that holds between `size` and twice as many of the latest."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._young: set[int] = set()
        self._old: set[int] = set()

    def unseen(self, hashes: set[int]) -> set[int]:
        return hashes - self._young - self._old

    def add(self, hashes: set[int]) -> set[int]:
        """Add the hashes, and return those that are new."""
        not_young = hashes - self._young
        self._young |= not_young
        new = not_young - self._old
        if len(self._young) > self._size:
            self._old = self._young
            self._young = set()
        return new


class RecentDict(OrderedDict[K, V]):
    """A dictionary that keeps the `size` keys that were set last."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self._size:
            self.popitem(last=False)
