"""A breadth-first crawl of a site that is a function: with a real store, but no HTTP."""

import asyncio
from unittest.mock import patch

from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import enter_seeds, readmit, readmit_host
from frontrank.crawler.engine.learning import sample_learned_rules
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.storage.learned_rules import all_rules
from frontrank.storage.opening import open_store
from frontrank.storage.records import ASKED_FOR, State, Visit
from frontrank.storage.urls import rows_where

HOST = "http://a"


class Calendar:
    now = 1e9

    def wall(self):
        self.now += 0.001
        return self.now


class ModelCrawl:
    """`site(target)` gives HTML, a state, or a redirect as (status, target). A run restarts."""

    def __init__(self, folder, seed="/", **tables):
        self.location, self.clock = str(folder / "model.db"), Calendar()
        crawl = {"seeds": [HOST + seed]} | tables.pop("crawl", {})
        self.settings = Settings(crawl=crawl, **tables)

    def run(self, site, *, budget=5000, days_later=0, batch=1, again=()):
        """Return the targets that were requested. Those in `again` are revisited first."""
        self.clock.now += days_later * 86400
        with patch("time.time", self.clock.wall):
            return asyncio.run(self._run(site, budget, batch, again))

    async def _run(self, site, budget, batch, again):
        asked = []
        async with open_store(self.location, create=True) as db:
            url_filter = await UrlFilter.load(db, self.settings)
            registry = Registry(db, url_filter)
            await enter_seeds(registry, self.settings.crawl.seeds, [])
            await sample_learned_rules(registry)
            urls = [HOST + target for target in again]
            while len(asked) < budget:
                while url_filter.stale_origins:
                    await readmit_host(registry, url_filter.stale_origins.pop())
                if not (urls := urls or await self._next_urls(registry, batch)):
                    break
                asked += [url.removeprefix(HOST) for url in urls]
                await record(registry, [self._visit(site, url, url_filter.policy) for url in urls])
                urls = []
            self.rules = {rule.pattern.removeprefix(HOST) for rule in await all_rules(db)}
            rows = await rows_where(db, "id >= 0")
            self.states = {row.url.removeprefix(HOST): row.state for row in rows}
        return asked

    async def _next_urls(self, registry, batch):
        while rows := await rows_where(registry.db, "state = 'queued' ORDER BY id LIMIT ?", batch):
            admit = registry.url_filter.admit
            refused = [
                row.id
                for row in rows
                if admit(row.url, guarded=row.due_at != ASKED_FOR).state is not State.QUEUED
            ]
            if not refused:
                return [row.url for row in rows]
            await readmit(registry, refused)
        return []

    def _visit(self, site, url, policy):
        reply, now = site(url.removeprefix(HOST)), self.clock.wall()
        if isinstance(reply, State):
            return Visit(url, reply, now)
        if isinstance(reply, tuple):
            return Visit(url, State.REDIRECT, now, reply[0], redirect_to=HOST + reply[1])
        job = ParseJob(url, reply.encode(), options=policy.parse_options(url))
        return Visit(url, State.FETCHED, now, 200, content=parse(job).content)
