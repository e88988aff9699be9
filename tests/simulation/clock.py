"""An event loop whose time passes only when everything waits."""

import asyncio
import selectors
from contextlib import contextmanager
from unittest.mock import patch

_LONGEST_HISTORY = 2000
NOON = 1_800_014_400.0


class VirtualClock:
    def __init__(self):
        self.elapsed = 1000.0
        self.shift = 0.0  # Time that was skipped.
        self.error = 0.0  # How far the daemon's clock is ahead of the sites'.

    def true_time(self):
        return NOON + self.elapsed + self.shift

    def wall(self):
        return self.true_time() + self.error

    def monotonic(self):
        return self.elapsed

    @contextmanager
    def everywhere(self):
        """Stand in for the system's clocks."""
        with patch("time.time", self.wall), patch("time.monotonic", self.monotonic):
            yield


class _Skipping(selectors.SelectSelector):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and none for the time"
        assert self._clock.elapsed < _LONGEST_HISTORY, "it does not end"
        self._clock.elapsed += timeout + 1e-6  # Work takes time too, or stamps would be equal.
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, clock):
        self._virtual = clock
        super().__init__(_Skipping(clock))

    def time(self):
        return self._virtual.elapsed

    def run_in_executor(self, executor, function, *arguments):
        """At once, since a thread would make the order of events depend on the machine."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future
