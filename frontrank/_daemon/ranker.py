"""The ranker's loop. It has a process of its own, so that ranking never holds up fetching."""

import asyncio
import time
from contextlib import suppress

from config.settings import Settings
from crawler.engine.boosts import booster, stored_boosts
from crawler.engine.periodic import PeriodicJob
from crawler.policy.policy import Policy
from frontrank._daemon.children import work_for_parent
from frontrank._logs import log
from frontrank._ranking.freshness import review_visits
from frontrank._ranking.priorities import Priorities
from frontrank._ranking.publication import publish_ranks
from ranker.errors import RankError
from storage.database import Database
from storage.engines import Sample, add_sample
from storage.errors import StoreUnavailable
from storage.generations import latest
from storage.hosts import state_totals
from storage.meta import set_meta
from storage.opening import open_store
from storage.records import BROKEN, HELD_BACK, State

_GROWTH = 1.05  # Priorities are refreshed each time the crawl has grown by this much.
_SHARE_WITHOUT_GROWTH = 0.05  # Of the time, for the refreshes in between, which change less.
_FIRST_RANKS_AFTER = 2.0
_SHORTEST_REST, _LONGEST_REST = 0.02, 0.2


class Publisher:
    def __init__(self, db: Database, settings: Settings, *, serving: bool) -> None:
        self._db, self._settings, self._serving = db, settings, serving
        self._policy = Policy(settings)
        self._boosts: dict[str, float] = {}
        self._priorities = Priorities(settings, self._policy.boost)
        self._mirror = self._priorities.mirror
        self._queue, self._measuring, self._ranks, self._review, self._sampling = (
            PeriodicJob(share, time.process_time) for share in (0.25, 0.05, 0.1, 0.05, 1)
        )
        self._visited_at_refresh = 0
        self._coverage: float | None = None
        self._freshness: float | None = None

    @property
    def rest(self) -> float:
        """The young crawl's order changes with every page; later, larger steps cost less."""
        if self._ranks.version == self._mirror.changes:
            return _LONGEST_REST
        return min(_SHORTEST_REST * (1 + self._visited_at_refresh / 500), _LONGEST_REST)

    async def catch_up(self, *, wholly: bool = False) -> None:
        """Do what is due; with `wholly`, all that is not up to date."""
        await self._follow_boosts()
        await self._rank(wholly=wholly)

    async def _rank(self, *, wholly: bool) -> None:
        if not (wholly or self._queue.is_due()):
            return
        await self._mirror.follow(self._db)
        changes, every = self._mirror.changes, self._settings.priority.publish_every
        if not changes:
            return
        ranks_period = every if self._ranks.version > 0 else min(every, _FIRST_RANKS_AFTER)
        is_time = wholly or self._ranks.is_due(ranks_period)
        ranks_due = is_time and self._ranks.version != changes
        await self._refresh_queue(now=ranks_due)
        if ranks_due:
            await self._publish_ranks()
        if wholly or ranks_due or self._review.is_due(every):
            await self._review_visits()
        if wholly or self._sampling.is_due(1 if self._sampling.version != changes else every):
            await self._take_sample()

    async def _follow_boosts(self) -> None:
        if (boosts := await stored_boosts(self._db)) != self._boosts:
            await self._priorities.reboost(self._db, booster(self._policy, boosts))
            self._boosts, self._visited_at_refresh = boosts, 0
            self._queue.version = -1

    async def _refresh_queue(self, *, now: bool) -> None:
        changes, period = self._mirror.changes, self._settings.priority.refresh_every
        if self._queue.version == self._measuring.version == changes:
            return
        visited = self._mirror.live.size - self._mirror.count_in(State.QUEUED, *HELD_BACK)
        has_grown = visited >= _GROWTH * self._visited_at_refresh and self._queue.version != changes
        if not (now or has_grown or self._queue.is_due(period, share=_SHARE_WITHOUT_GROWTH)):
            return
        if now or self._settings.crawl.until_coverage or self._measuring.is_due(min(1, period)):
            with self._measuring.doing(changes):
                self._coverage = await self._priorities.coverage(self._db)
        with self._queue.doing(changes):
            await self._priorities.publish(self._db, self._coverage)
        self._visited_at_refresh = visited

    async def _publish_ranks(self) -> None:
        with self._ranks.doing(self._mirror.changes):
            self._priorities.make_room()
            try:
                await publish_ranks(self._db, self._settings, self._mirror, self._priorities.latest)
            except RankError as error:
                log.warning("No ranks were published: %s", error)
            await self._db.give_back_room()  # That of the generation before.

    async def _review_visits(self) -> None:
        with self._review.doing(self._mirror.changes):
            if ranks := await latest(self._db, "ranks"):
                self._freshness = await review_visits(
                    ranks, self._settings.recrawl, time.time(), replan=self._serving
                )
                await set_meta(self._db, "freshness", self._freshness)

    async def _take_sample(self) -> None:
        with self._sampling.doing(self._mirror.changes):
            totals = await state_totals(self._db)
            waiting = sum(totals[state] for state in (State.QUEUED, *HELD_BACK))
            counts = totals.total() - waiting, totals[State.QUEUED], sum(totals[s] for s in BROKEN)
            await add_sample(
                self._db, Sample(time.time(), *counts, self._coverage, self._freshness)
            )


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


if __name__ == "__main__":
    work_for_parent(keep_ranking)
