"""Work that recurs, but never so often that it takes more than its share of the time."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class PeriodicJob:
    """`longest_rest` is for work that others wait for, which one slow turn must not put off."""

    def __init__(
        self,
        share: float,
        cost_clock: Callable[[], float] = time.monotonic,
        *,
        longest_rest: float = math.inf,
    ) -> None:
        self._share, self._cost_clock, self._cost = share, cost_clock, 0.0
        self._longest_rest = longest_rest
        self._done_at = time.monotonic()
        self.version = -1  # Of whatever it was last done for.

    def is_due(self, period: float = 0.0, *, share: float | None = None) -> bool:
        rest = max(period, min(self._cost / (share or self._share), self._longest_rest))
        return time.monotonic() - self._done_at >= rest

    @contextmanager
    def doing(self, version: int = 0) -> Iterator[None]:
        start = self._cost_clock()
        yield
        self._cost = self._cost_clock() - start
        self._done_at, self.version = time.monotonic(), version
