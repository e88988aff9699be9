"""When a host may get its next request. Nothing here reads a clock or sleeps."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase

from frontrank.config.settings import Settings
from frontrank.storage.records import Visit

PAUSED = "paused"  # In `closed_for`.
_LONGEST_SLOWDOWN = 60.0
_LONGEST_RETRY_AFTER = 3600.0
_FIRST_HOLD = 5.0
_SLOW_RESPONSE = 0.5  # Seconds. A rise in latency that stays under this is noise.


@dataclass(slots=True, eq=False)
class Host:
    """A host gets `per_host` requests at a time, and `gap` seconds between their starts."""

    origin: str
    delay: float = 0.0
    per_host: int = 1
    closed_for: set[str] = field(default_factory=set)  # Any reason keeps its URLs waiting.
    leased_until: float = math.inf
    in_flight: int = 0  # Open requests from the queue.
    connections: int = 0  # Open requests of all kinds.
    requests: int = 0  # Of all kinds, since they were last added to the host's account.
    slowdown: float = 0.0  # The backoff, while the host struggles.
    silent_since: float | None = None  # Requests are open, and none has ended since.
    is_slow: bool = False  # Its requests stay open for long, so it gets only some capacity.
    _last_start: float = -math.inf
    _held_until: float = -math.inf
    _throttles_in_a_row: int = 0
    _usual_latency: float | None = None
    _recent_latency: float = 0.0

    @property
    def is_paused(self) -> bool:
        """Whether a person has paused it, or its hours allow no request now."""
        return PAUSED in self.closed_for or not self.per_host

    @property
    def gap(self) -> float:
        return max(self.delay, self.slowdown)

    @property
    def next_start(self) -> float:
        return max(self._last_start + self.gap, self._held_until)

    def free_at(self, now: float) -> float:
        """Return when a request may start, or infinity if time alone cannot free the host."""
        if self.closed_for or self.in_flight >= self.per_host or now >= self.leased_until:
            return math.inf
        return self.next_start

    def book(self, now: float) -> float:
        """Take the next polite moment to start a request, and return it."""
        self._last_start = max(now, self.next_start)
        return self._last_start

    def started(self, now: float) -> None:
        self._last_start = max(now, self._last_start)

    def ended(self, now: float) -> None:
        """Note the end of a request.

        With one request at a time, the gap counts from here. Then no delay on the network, or in
        the server, can bring two requests closer together.
        """
        if self.per_host == 1:
            self.started(now)

    def learn_from(self, visit: Visit, now: float) -> None:
        """Back off quickly when the host struggles, and come back step by step."""
        if visit.throttled:
            self._back_off(visit.retry_after or 0.0, now)
        elif visit.http_status is not None:
            self._throttles_in_a_row = 0
            eased = 0.7 * self.slowdown if self.slowdown > 0.01 else 0.0
            self.slowdown = max(eased, self._slowdown_for_latency(visit.seconds))

    def recover(self) -> None:
        """Drop the backoff that an outage's errors caused, since the outage is over."""
        self.slowdown = min(self.slowdown, _SLOW_RESPONSE)

    def _back_off(self, retry_after: float, now: float) -> None:
        # One page may ask for an hour on its own account. The host gets that if it asks twice.
        longest = _LONGEST_RETRY_AFTER if self._throttles_in_a_row else _FIRST_HOLD
        self._throttles_in_a_row += 1
        if now >= self._held_until:  # Requests that were already under way tell nothing new.
            self.slowdown = min(max(2 * self.gap, 0.1), _LONGEST_SLOWDOWN)
        wait = max(min(retry_after, longest), self.slowdown)
        self._held_until = max(self._held_until, now + wait)

    def _slowdown_for_latency(self, seconds: float) -> float:
        usual = seconds if self._usual_latency is None else self._usual_latency
        # The usual falls quickly and rises slowly, so that a lasting change is accepted in time.
        self._usual_latency = usual + (seconds - usual) * (0.2 if seconds < usual else 0.005)
        self._recent_latency += 0.2 * (seconds - self._recent_latency)
        if self._recent_latency < max(3 * usual, usual + _SLOW_RESPONSE):
            return 0.0
        return min(1.5 * self._recent_latency, _LONGEST_SLOWDOWN)


def pace_for(
    origin: str, settings: Settings, crawl_delay: float | None, moment: datetime
) -> tuple[float, int]:
    """Return a host's delay and requests at a time. Crawl-delay can only slow it, up to a cap."""
    name = origin.partition("://")[2]
    delay, per_host = settings.crawl.delay, settings.crawl.per_host
    for rate in settings.rates:
        glob = rate.host.replace("[", "[[]")
        if (fnmatchcase(name, glob) or fnmatchcase(name, f"{glob}:*")) and rate.holds_at(moment):
            delay = delay if rate.delay is None else rate.delay
            per_host = per_host if rate.per_host is None else rate.per_host
            break
    return max(delay, min(crawl_delay or 0.0, settings.crawl.max_crawl_delay)), per_host
