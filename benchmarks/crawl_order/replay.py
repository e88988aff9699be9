"""A crawl by the product's own recorder, queue and ranker, with a stored graph in place of HTTP.

Only the clock is modelled. No host is ever busy, and the crawl is so quick that priorities are
refreshed by growth alone, and never by time.
"""

import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.crawl_order.webs import Web
from frontrank.config.ranking import DEFAULT, all_rankings
from frontrank.config.settings import Settings
from frontrank.crawler.engine.feeder import Feeder
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.plan.budget import Budget
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.frontier.queue import Frontier, Task
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.queries.scope import Given
from frontrank.ranker.daemon.loop import _GROWTH
from frontrank.ranker.daemon.priorities import Priorities
from frontrank.ranker.rankings.scores import publishable
from frontrank.service.startup import prepare
from frontrank.storage.opening import open_store
from frontrank.storage.urls import all_urls

# Visits are stored in batches that grow with the crawl, about as in the engine.
_BATCH_SHARE, _LARGEST_BATCH = 0.02, 500


class Replay:
    def __init__(self, web: Web, registry: Registry) -> None:
        self.fetched: list[str] = []
        self._web, self._registry, self._db = web, registry, registry.db
        url_filter = registry.url_filter
        url_filter.robots |= {origin: RobotsRules(text) for origin, text in web.robots.items()}
        self._frontier = Frontier()
        self._feeder = Feeder(self._db, Hosts(self._frontier, url_filter), Budget())
        self._priorities = Priorities(url_filter.settings)
        self._refreshed_at = 0

    async def run_until(self, fetches: int) -> None:
        """Or until nothing is left."""
        while (left := fetches - len(self.fetched)) > 0:
            if len(self.fetched) >= (1 + _GROWTH) * self._refreshed_at:
                await self._refresh()
            size = int(min(max(_BATCH_SHARE * len(self.fetched), 1), _LARGEST_BATCH, left))
            if not await self._fetch(size):
                return

    async def finish(self) -> None:
        """Fetch all the rest, quickly, and in no particular order."""
        while await self._fetch(_LARGEST_BATCH):
            pass

    async def ranks(self) -> dict[str, float]:
        """What the crawl would publish now, by URL."""
        replica, settings = self._priorities.replica, self._registry.url_filter.settings
        await replica.follow(self._db)
        rankings = all_rankings(settings.rank, settings.rankings)
        scores = publishable(await replica.labelled(self._db), DEFAULT, rankings).scores
        return dict(zip(await all_urls(self._db, len(scores)), scores.tolist(), strict=True))

    async def _refresh(self) -> None:
        await self._priorities.replica.follow(self._db)
        await self._priorities.publish(self._db, coverage=None)
        await self._feeder.follow_priorities()
        await self._feeder.refill()
        self._refreshed_at = len(self.fetched)

    async def _fetch(self, most: int) -> bool:
        if len(self._frontier.tasks) < most:
            await self._feeder.refill()
        tasks: dict[int, Task] = {}
        while len(tasks) < most and (task := self._frontier.take(time.monotonic())):
            tasks[task.id] = task
        visits = [self._web.visit(task.url, time.time()) for task in tasks.values()]
        self._feeder.absorb(await record(self._registry, visits), tasks)
        self.fetched += [visit.url for visit in visits]
        return bool(visits)


@asynccontextmanager
async def replaying(web: Web, order: str, priority: Mapping[str, str]) -> AsyncIterator[Replay]:
    """`priority` holds settings of the `[priority]` table."""
    allow = [origin.partition("//")[2] for origin in web.origins]
    crawl = {"seeds": web.seeds, "allow": allow, "order": order}
    settings = Settings.model_validate({"crawl": crawl, "priority": priority})
    with TemporaryDirectory() as folder:
        async with open_store(Path(folder) / "replay.db", create=True) as db:
            yield Replay(web, await prepare(db, settings, Given()))
