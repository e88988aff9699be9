"""The hosts that this engine deals with: their states, their delays, and access to them."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import datetime

from frontrank.config.settings import Settings
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.frontier.politeness import PAUSED, Host, pace_for
from frontrank.crawler.frontier.queue import Frontier
from frontrank.crawler.lifecycle.breaker import Breaker, HostState, Phase
from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.errors import LeaseLost
from frontrank.storage.records import HostRow

_TROUBLED = "troubled"
_RATE_SLACK = 0.02  # Timers fire late, so the overall rate may catch up by this many seconds.
_LONGEST_WAIT_FOR_A_HOST = 30.0  # Seconds beyond its usual delay.
_STATE_COLUMNS = ("phase", "trouble", "trouble_at", "downtime", "probed_at")  # As in `HostState`.


class Hosts:
    def __init__(self, frontier: Frontier, url_filter: UrlFilter) -> None:
        self.frontier, self.url_filter = frontier, url_filter
        self.freed = asyncio.Event()  # Set whenever a request may have become possible.
        self.breakers: dict[str, Breaker] = defaultdict(Breaker)  # By origin.
        self.next_overall_start = 0.0
        self.all_paused = False
        self.unreachable: dict[str, str] = {}  # By origin: why its robots.txt is unreachable.
        self.leases: dict[str, int] | None = None  # Host ids by origin, if the store is shared.
        self.leased_until = 0.0
        self.lost: set[str] = set()  # The origins whose lease this engine has lost.
        self._paused: set[str] = set()
        self._unsaved: dict[str, HostState] = {}
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @property
    def settings(self) -> Settings:
        return self.url_filter.settings

    @property
    def troubled(self) -> list[str]:
        """The origins whose circuit breaker is not ok."""
        return [o for o, breaker in self.breakers.items() if breaker.host.phase is not Phase.OK]

    def is_ours(self, origin: str) -> bool:
        """Return whether this engine may request from a host. In a fleet that takes a lease."""
        return self.leases is None or origin in self.leases

    def get(self, origin: str) -> Host:
        if origin not in self.frontier.hosts:
            self.frontier.hosts[origin] = Host(origin)
            self.refresh(origin)
        return self.frontier.hosts[origin]

    def state(self, origin: str) -> HostState:
        return self.breakers[origin].host

    def is_held_up(self, origin: str) -> bool:
        """Return whether a host is paused or down, or has asked for a long wait."""
        host = self.get(origin)
        wait = host.next_start - time.monotonic() - host.delay
        return host.is_paused or self.state(origin).holds_queue or wait > _LONGEST_WAIT_FOR_A_HOST

    def set_breaker(self, origin: str, breaker: Breaker) -> None:
        """Take up a breaker's next state. `save_states` will store what outlasts a restart."""
        before, self.breakers[origin] = self.state(origin), breaker
        if breaker.host != before:
            if before.cause or breaker.host.cause:
                self._unsaved[origin] = breaker.host
            self.refresh(origin)

    async def save_states(self, db: Database) -> None:
        rows = [(*state, origin) for origin, state in self._unsaved.items()]
        await db.update("hosts", (*_STATE_COLUMNS, "origin"), rows)
        self._unsaved.clear()

    def follow_store(self, rows: list[HostRow], *, all_paused: bool) -> None:
        """Take up people's pauses, and the states that an earlier run or another engine left."""
        self.all_paused = all_paused
        self._paused = {row.origin for row in rows if row.paused}
        for row in rows:
            phase, *rest = (getattr(row, column) for column in _STATE_COLUMNS)
            ours, stored = self.state(row.origin), HostState(Phase(phase), *rest)
            is_newer = ours.phase is Phase.CHECKING or row.origin in self._unsaved
            if ours != stored and not is_newer:
                self.breakers[row.origin] = Breaker(stored)
        self.refresh_all()

    def refresh(self, origin: str) -> None:
        """Set a host's delay, pause and lease from what is known now."""
        host, robots = self.get(origin), self.url_filter.robots.get(origin)
        crawl_delay = robots.crawl_delay if robots else None
        moment = datetime.fromtimestamp(time.time())
        host.delay, host.per_host = pace_for(origin, self.settings, crawl_delay, moment)
        if not self.url_filter.policy.in_scope(f"{origin}/"):
            host.per_host = min(host.per_host, 1)
        if self.leases is not None:
            host.leased_until = self.leased_until if origin in self.leases else 0.0
        host.closed_for -= {PAUSED, _TROUBLED}
        if self.all_paused or origin in self._paused:
            host.closed_for.add(PAUSED)
        if self.state(origin).holds_queue:
            host.closed_for.add(_TROUBLED)
        self.frontier.offer(origin, time.monotonic())
        self.freed.set()

    def refresh_all(self) -> None:
        for origin in self.frontier.hosts:
            self.refresh(origin)

    def book_overall(self, now: float) -> float:
        """Reserve the next time at which `crawl.rate` lets a request start, and return it."""
        at = max(self.next_overall_start, now - _RATE_SLACK)
        if rate := self.settings.crawl.rate:
            self.next_overall_start = at + 1 / rate
        return at

    async def wait_turn(self, url: str) -> None:
        """Wait until politeness allows a request from outside the queue, such as a sign-in."""
        host, now = self.get(origin_of(url)), time.monotonic()
        host.ended(now)  # The caller may just have had a response from it.
        await asyncio.sleep(max(self.book_overall(now) - now, 0))
        while (wait := self._wait_for(host, now := time.monotonic())) > 0:
            if host.origin in self.lost:
                raise LeaseLost(host.origin)
            await asyncio.sleep(min(wait, 0.25))
        host.book(now)

    async def wait_until_unpaused(self, origin: str) -> None:
        while self.get(origin).is_paused:
            await asyncio.sleep(0.25)

    @asynccontextmanager
    async def connection(self, origin: str) -> AsyncIterator[None]:
        """Hold this around a request of any kind, so that together they keep to `per_host`."""
        host = self.get(origin)
        while host.connections >= max(host.per_host, 1):
            await asyncio.sleep(0.005)
        host.connections += 1
        host.requests += 1
        try:
            yield
        finally:
            host.connections -= 1

    @asynccontextmanager
    async def exclusive(self, origin: str, purpose: str) -> AsyncIterator[None]:
        """Give the caller sole use of a host: hold back its queue, and let its requests end."""
        host = self.get(origin)
        host.closed_for.add(purpose)
        try:
            async with self._locks[origin]:
                while host.in_flight:
                    await asyncio.sleep(0.005)
                yield
        finally:
            host.closed_for.discard(purpose)
            host.ended(time.monotonic())
            self.refresh(origin)

    def _wait_for(self, host: Host, now: float) -> float:
        """Return the seconds until a request may start, or infinity while the host is closed."""
        # A host that was never ours, such as one that only signs us in, needs no lease.
        is_leased = self.is_ours(host.origin) or host.origin in self.lost
        if host.is_paused or (is_leased and now >= host.leased_until):
            return math.inf
        return host.next_start - now
