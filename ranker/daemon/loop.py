"""The ranker's loop. It has a process of its own, so that ranking never holds up fetching."""

import asyncio
import time
from contextlib import suppress

from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.boosts import booster, stored_boosts
from frontrank.crawler.frontier.orders.pace import order_matters
from frontrank.crawler.policy.policy import Policy
from frontrank.ranker.daemon.priorities import Priorities
from frontrank.ranker.daemon.schedule import Turn
from frontrank.ranker.daemon.standing import StandingRanks
from frontrank.storage.database import Database
from frontrank.storage.engines import Sample, add_sample
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import state_totals
from frontrank.storage.meta import Clock, Meta, get_meta, read_clock
from frontrank.storage.opening import open_store
from frontrank.storage.records import BROKEN, HELD_BACK, State

# Priorities are refreshed each time the crawl has grown by a share.
_GROWTH, _GROWTH_WITHOUT_BUDGET = 0.05, 0.25
_FIRST_RANKS_AFTER = 2.0
_SHORTEST_REST, _LONGEST_REST = 0.005, 0.25
_IDLE_AFTER = 1.0
_IDLE_SAMPLE_EVERY = 60.0


class Publisher:
    """Keeps the queue's priorities and the published ranks in step with the store."""

    def __init__(self, db: Database, settings: Settings, *, serving: bool) -> None:
        self._db, self._settings, self._serving = db, settings, serving
        self._policy = Policy(settings)
        self._boosts: dict[str, float] = {}
        self._priorities = Priorities(settings, self._policy.boost)
        self._mirror = self._priorities.mirror
        # Seconds of rest for each URL, so that each takes a small share of the time at any size.
        self._queue, self._measuring, self._noting = Turn(1e-5), Turn(5e-6), Turn(1e-6)
        self._ranks, self._sampling = Turn(1e-4), Turn(0)
        self._clock, self._stirred = Clock(-1, -1), Turn(0)
        self._visited_at_refresh = self._restated_at_refresh = 0
        self._standing = StandingRanks(db, settings, self._priorities)
        self._coverage: float | None = None

    @property
    def rest(self) -> float:
        """The young crawl's order changes with every page; later, larger steps cost less."""
        if self._stirred.is_due(_IDLE_AFTER):
            return _LONGEST_REST
        return min(_SHORTEST_REST * (1 + self._visited_at_refresh / 100), _LONGEST_REST)

    async def catch_up(self, *, wholly: bool = False) -> None:
        """Do what is due; with `wholly`, all that is not up to date."""
        await self._follow_store()
        mirror, every = self._mirror, self._settings.priority.publish_every
        if not (urls := mirror.live.size):
            return
        if wholly or self._noting.is_due(min(every, 1), urls):
            await self._standing.note_changes()
            self._noting.done(mirror.version)
        if wholly:
            ranks_due = not self._standing.is_exact
        elif self._ranks.version is None:  # The settings may be new, so a run always publishes.
            ranks_due = self._ranks.is_due(min(every, _FIRST_RANKS_AFTER))
        else:
            ranks_due = self._ranks.is_due(every, urls) and self._standing.must_go
        await self._refresh_queue(now=ranks_due or wholly)
        if ranks_due:
            await self._standing.replace()
            self._ranks.done(mirror.version)
        is_still = self._sampling.version == mirror.version
        if wholly or self._sampling.is_due(max(every, _IDLE_SAMPLE_EVERY) if is_still else 1):
            await self._take_sample()

    async def _follow_store(self) -> None:
        """While nothing happens, this one reading of the clock is all that the ranker does."""
        clock = await read_clock(self._db)
        if clock.controls != self._clock.controls:
            await self._follow_boosts()
        if clock != self._clock:
            await self._mirror.follow(self._db)
            self._stirred.done(clock)
        if self._settings.usage:
            await self._mirror.follow_usage(self._db)
        self._clock = clock

    async def _follow_boosts(self) -> None:
        if (boosts := await stored_boosts(self._db)) != self._boosts:
            await self._priorities.reboost(self._db, booster(self._policy, boosts))
            self._boosts, self._visited_at_refresh = boosts, 0
            self._queue.version = None

    async def _refresh_queue(self, *, now: bool) -> None:
        mirror, period = self._mirror, self._settings.priority.refresh_every
        version, urls = mirror.version, mirror.live.size
        if self._queue.version == self._measuring.version == version:
            return
        news = mirror.restated - self._restated_at_refresh
        share = _GROWTH if order_matters(self._settings) else _GROWTH_WITHOUT_BUDGET
        step = share * self._visited_at_refresh
        has_grown = self._queue.version != version and news >= step
        if not (now or has_grown or self._queue.is_due(period, urls)):
            return
        if (
            now
            or self._settings.crawl.until_coverage
            or self._measuring.is_due(min(1, period), urls)
        ):
            self._coverage = await self._priorities.coverage(self._db)
            self._measuring.done(version)
        await self._priorities.publish(self._db, self._coverage)
        self._queue.done(version)
        self._visited_at_refresh, self._restated_at_refresh = mirror.visited, mirror.restated

    async def _take_sample(self) -> None:
        totals = await state_totals(self._db)
        waiting = sum(totals[state] for state in (State.QUEUED, *HELD_BACK))
        counts = totals.total() - waiting, totals[State.QUEUED], sum(totals[s] for s in BROKEN)
        freshness = await get_meta(self._db, Meta.FRESHNESS)
        await add_sample(self._db, Sample(time.time(), *counts, self._coverage, freshness))
        self._sampling.done(self._mirror.version)


async def keep_ranking(settings: Settings, serving: bool, finishing: asyncio.Event) -> None:
    while True:
        try:
            async with open_store(settings.db, threaded=False) as db:
                return await _rank_until_finished(db, settings, serving, finishing)
        except StoreUnavailable:  # The engine has met the same trouble, and has said so.
            if finishing.is_set():
                return None
            await asyncio.sleep(2)


async def _rank_until_finished(
    db: Database, settings: Settings, serving: bool, finishing: asyncio.Event
) -> None:
    """Of the engines that share a store, only the one whose ranker holds the lock ranks."""
    publisher = Publisher(db, settings, serving=serving)
    while True:
        is_last = finishing.is_set()
        if is_ours := await db.try_lock("ranker"):
            await publisher.catch_up(wholly=is_last)
        if is_last:
            return
        rest = publisher.rest if is_ours else _LONGEST_REST
        with suppress(TimeoutError):
            await asyncio.wait_for(finishing.wait(), rest)
