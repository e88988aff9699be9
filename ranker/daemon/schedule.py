"""When the ranker's work is due. Sizes and the clock decide, so a history replays exactly."""

import math
import time

# Up to this many URLs, ranks follow every change: to publish them costs next to nothing.
SMALL_CRAWL = 2000
# However little they have drifted, ranks that are out of date are replaced after this long.
MAX_STALE_SECONDS = 3600.0
# No bound tells how far new visits move the `usage` ranking, and a log grows all day.
MAX_STALE_USAGE_SECONDS = 300.0


class Turn:
    """Recurring work that rests for longer the more it has to go through."""

    def __init__(self, seconds_per_item: float) -> None:
        self._seconds_per_item, self._done_at = seconds_per_item, time.monotonic()
        self.version: object = None  # Of whatever it was last done for.

    def is_due(self, period: float, items: float = 0) -> bool:
        return time.monotonic() - self._done_at >= max(period, items * self._seconds_per_item)

    def done(self, version: object) -> None:
        self._done_at, self.version = time.monotonic(), version


def needs_new_ranks(
    *, urls: int, drift: float | None, max_drift: float, age: float, has_new_visits: bool
) -> bool:
    """For a crawl that has changed since its ranks. `drift` is None if no bound is known."""
    return (
        urls <= SMALL_CRAWL
        or (math.inf if drift is None else drift) > max_drift
        or age >= (MAX_STALE_USAGE_SECONDS if has_new_visits else MAX_STALE_SECONDS)
    )
