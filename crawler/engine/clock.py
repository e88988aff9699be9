"""The engine's source of time, which a simulation replaces."""

import time


class Clock:
    def wall(self) -> float:
        """Return Unix time, for what is stored and shown. It may jump either way."""
        return time.time()

    def monotonic(self) -> float:
        """Return the event loop's time, for delays and timeouts."""
        return time.monotonic()
