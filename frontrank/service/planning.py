"""Keeping each page's next visit in step with the ranks and the boosts, and measuring freshness."""

import time

from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.storage.database import Database
from frontrank.storage.generations import latest
from frontrank.storage.meta import Meta, read_clock, set_meta

# Seconds of rest for each URL, so that a pass takes a small share of the time at any size.
_AFTER_NEW_RANKS, _WITHOUT_NEWS = 2e-4, 1e-2


class PlanJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._planner: Planner | None = None
        self._controls = self._generation = self._urls = 0
        self._done_at = self._rest_after_ranks = 0.0

    async def step(self) -> float:
        db, every = self._db, self._settings.priority.publish_every
        former, controls = self._planner, (await read_clock(db)).controls
        if self._planner is None or controls != self._controls:
            self._planner, self._controls = await Planner.load(db, self._settings), controls
        rested = time.monotonic() - self._done_at
        ranks = await latest(db, "ranks", after=self._generation)
        if (
            former is None
            or former.boosts != self._planner.boosts
            or (ranks and rested >= self._rest_after_ranks)
            or rested >= max(every, _WITHOUT_NEWS * self._urls)
        ):
            schedule = await self._planner.replan(db, time.time())
            await set_meta(db, Meta.FRESHNESS, schedule.freshness())
            self._generation = ranks.id if ranks else self._generation
            self._urls, self._done_at = len(schedule.due_at), time.monotonic()
            # The first plan is from an earlier run's ranks, and the settings may be new since.
            self._rest_after_ranks = _AFTER_NEW_RANKS * self._urls if former else 0.0
        return min(every, 1.0)

    async def finish(self) -> None:
        """The next run plans anew."""


class FreshnessJob:
    """For `crawl`, whose plan is made once, at its start."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings

    async def step(self) -> float:
        return 3600.0

    async def finish(self) -> None:
        planner = await Planner.load(self._db, self._settings)
        schedule = await planner.schedule(self._db, time.time())
        await set_meta(self._db, Meta.FRESHNESS, schedule.freshness())
