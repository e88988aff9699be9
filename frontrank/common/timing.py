"""Backoff, recurring work and waiting. Every retry and every periodic task uses these."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

Spawn = Callable[[Coroutine[Any, Any, None]], object]  # Starts a task that ends with the run.


def backoff(attempt: int, *, first: float, cap: float, factor: float = 4) -> float:
    """Return the seconds to wait before a retry: `first` for attempt 1, growing up to `cap`."""
    exponent = min(attempt - 1, 60)  # Or the power would overflow after years of failures.
    return min(first * factor**exponent, cap)


class Timer:
    """Says when recurring work is due, and remembers the version of its input at the last run.

        if timer.is_due(10):
            timer.start()
            ...
            timer.done(version)

    Call `start` only for work whose cost grows with the crawl. The timer then stretches the period,
    up to `max_period`, so that the work takes at most `max_share` of the time.
    """

    def __init__(self, *, max_share: float = 1.0, max_period: float = math.inf) -> None:
        self._max_share, self._max_period = max_share, max_period
        self._started_at: float | None = None
        self._done_at = time.monotonic()
        self._cost = 0.0
        self.version: object = None  # None until the work has been done once.

    def is_due(self, period: float = 0.0) -> bool:
        """Return whether the period has passed since the last run, or since the timer was made."""
        for_cost = min(self._cost / self._max_share, self._max_period)
        return time.monotonic() - self._done_at >= max(period, for_cost)

    def is_new_or_due(self, period: float = 0.0) -> bool:
        """Return whether the work is due, or has never been done."""
        return self.version is None or self.is_due(period)

    def start(self) -> None:
        self._started_at = time.monotonic()

    def done(self, version: object = True) -> None:
        self._done_at, self.version = time.monotonic(), version
        self._cost = 0.0 if self._started_at is None else self._done_at - self._started_at
        self._started_at = None


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    """Wait until the event is set, but for no longer than `seconds`."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
