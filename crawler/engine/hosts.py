"""The hosts that this engine deals with: their pace, and who may use them when."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from config.settings import Settings
from crawler.engine.gate import Gate
from crawler.frontier.politeness import Host, pace_for
from crawler.frontier.queue import Frontier
from crawler.urls import origin_of
from storage.errors import LeaseLost

Spawn = Callable[[Coroutine[Any, Any, None]], object]
PAUSED = "paused"
_RATE_SLACK = 0.02  # Timers fire late, so the overall rate may catch up by this many seconds.


class Hosts:
    def __init__(self, frontier: Frontier, gate: Gate) -> None:
        self.gate = gate
        self.on_free: Callable[[], None] = lambda: None
        self.next_overall_start = 0.0
        self.all_paused = False
        self.unreachable: dict[str, str] = {}  # Why their robots.txt could not be had.
        self.leases: dict[str, float] | None = None  # Until when, if the store is shared.
        self.leased_ids: set[int] = set()
        self.lost: set[str] = set()  # Their lease was ours, and is no longer.
        self._frontier = frontier
        self._paused: set[str] = set()
        self._locks: dict[str, asyncio.Lock] = {}

    @property
    def settings(self) -> Settings:
        return self.gate.settings

    def is_ours(self, origin: str) -> bool:
        return self.leases is None or origin in self.leases

    def is_ours_by_id(self, host_id: int) -> bool:
        return self.leases is None or host_id in self.leased_ids

    def get(self, origin: str) -> Host:
        if origin not in self._frontier.hosts:
            self._frontier.hosts[origin] = Host(origin)
            self.refresh(origin)
        return self._frontier.hosts[origin]

    def refresh(self, origin: str) -> None:
        """Set a host's pace, pause and lease from what is known now."""
        host, robots = self._frontier.hosts[origin], self.gate.robots.get(origin)
        crawl_delay = robots.crawl_delay if robots else None
        host.delay, host.per_host = pace_for(origin, self.settings, crawl_delay, datetime.now())
        if not self.gate.policy.in_scope(f"{origin}/"):
            host.per_host = min(host.per_host, 1)
        if self.leases is not None:
            host.leased_until = self.leases.get(origin, 0.0)
        if self.all_paused or origin in self._paused:
            host.closed_for.add(PAUSED)
        else:
            host.closed_for.discard(PAUSED)
        self._frontier.offer(origin, time.monotonic())

    def refresh_all(self, paused: set[str] | None = None) -> None:
        self._paused = self._paused if paused is None else paused
        for origin in self._frontier.hosts:
            self.refresh(origin)
        self.on_free()

    def book_overall(self, now: float) -> float:
        """Take the next start that `crawl.rate` allows."""
        at = max(self.next_overall_start, now - _RATE_SLACK)
        if rate := self.settings.crawl.rate:
            self.next_overall_start = at + 1 / rate
        return at

    async def wait_turn(self, url: str) -> None:
        """For requests that do not come from the queue, such as robots.txt or a sign-in."""
        host = self.get(origin_of(url))
        host.ended(time.monotonic())  # The caller may just have had an answer from it.
        await asyncio.sleep(max(self.book_overall(now := time.monotonic()) - now, 0))
        while (wait := self._wait_for(host, now := time.monotonic())) > 0:
            if host.origin in self.lost:
                raise LeaseLost(host.origin)
            await asyncio.sleep(min(wait, 0.25))
        host.book(now)

    @asynccontextmanager
    async def alone_with(self, origin: str, purpose: str) -> AsyncIterator[None]:
        """Hold back a host's queue, and wait for its requests to end."""
        host = self.get(origin)
        host.closed_for.add(purpose)
        try:
            async with self._locks.setdefault(origin, asyncio.Lock()):
                while host.in_flight:
                    await asyncio.sleep(0.005)
                yield
        finally:
            host.closed_for.discard(purpose)
            host.ended(time.monotonic())
            self.refresh(origin)
            self.on_free()

    def _wait_for(self, host: Host, now: float) -> float:
        # A host that was never ours, such as one that only signs us in, needs no lease.
        is_leased = self.is_ours(host.origin) or host.origin in self.lost
        if (
            PAUSED in host.closed_for
            or not host.per_host
            or (is_leased and now >= host.leased_until)
        ):
            return math.inf
        return host.next_start - now
