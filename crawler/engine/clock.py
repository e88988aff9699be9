"""Time, as the engine is given it, so that a simulation can give it another."""

import time


class Clock:
    def wall(self) -> float:
        """Unix time, for what is stored and shown. It may jump either way."""
        return time.time()

    def monotonic(self) -> float:
        """For waiting. It runs with the event loop's own time."""
        return time.monotonic()
