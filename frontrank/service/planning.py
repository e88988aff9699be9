"""Keeping the stored plan in step with the ranks and the boosts, and measuring freshness."""

import time

from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.service.jobs import Job
from frontrank.storage.database import Database
from frontrank.storage.meta import read_clock
from frontrank.storage.ranks.generations import latest


class PlanJob(Job):
    """For `serve`: plans all URLs again after new settings, boosts or ranks, and now and then."""

    def __init__(self, db: Database, settings: Settings) -> None:
        super().__init__(db, settings)
        self._planner: Planner | None = None
        self._controls = 0
        # Both time the same passes. New ranks are worth a larger share of the time.
        self._for_ranks, self._for_visits = Timer(max_share=0.05), Timer(max_share=0.001)

    async def step(self) -> float:
        db, every = self._db, self._settings.priority.publish_every
        controls = (await read_clock(db)).controls
        if self._planner is None or controls != self._controls:
            self._planner, self._controls = await Planner.load(db, self._settings), controls
        ranks = await latest(db, "ranks")
        generation = ranks.id if ranks else 0
        if (
            self._for_visits.is_new_or_due(every)
            or (generation != self._for_ranks.version and self._for_ranks.is_due())
            or not await self._planner.is_stored(db)
        ):
            if self._for_ranks.version is not None:  # The first pass has an earlier run's ranks.
                self._for_ranks.start()
            self._for_visits.start()
            await self._planner.plan_all(db, time.time())
            await self._planner.stored_plan(db, time.time()).measure_freshness()
            self._for_ranks.done(generation)
            self._for_visits.done()
        return min(every, 1.0)


class FreshnessJob(Job):
    """For `crawl`: at its end, plans for the next run with the last ranks."""

    async def finish(self) -> None:
        planner = await Planner.load(self._db, self._settings)
        if await planner.is_worth_a_pass(self._db, time.time()):
            await planner.plan_all(self._db, time.time())
        await planner.stored_plan(self._db, time.time()).measure_freshness()
