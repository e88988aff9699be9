"""Rank-weighted freshness of the real scheduler against round robin, in simulated time.

    python -m benchmarks.freshness

Pages link to each other by preferential attachment, and change at random at rates spread evenly,
on a log scale, from four times a day to once in 200 days. The scheduler is the product's own: its
store, ranker, feeder and queue, with default settings. It sees only what a visit shows. Round
robin gets exactly as many visits in each step as the scheduler made.
"""

import asyncio
import itertools
import math
import random
import tempfile
from pathlib import Path
from typing import NamedTuple

from frontrank.config.crawl import CrawlSettings
from frontrank.config.settings import Settings
from frontrank.crawler.engine.feeder import Feeder
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.frontier.queue import Frontier
from frontrank.queries.top import top
from frontrank.ranker.daemon.loop import Publisher
from frontrank.storage.opening import open_store
from frontrank.storage.queue import Revisits
from frontrank.storage.records import Content, State, Visit

DAY = 86400.0
STEP = DAY / 12


class Freshness(NamedTuple):
    scheduler: float
    round_robin: float
    visits_a_page_a_day: float


class World:
    def __init__(self, pages: int, seed: int) -> None:
        self._draw = draw = random.Random(seed)
        self.urls = [f"http://site.test/{n}" for n in range(pages)]
        self.versions = dict.fromkeys(self.urls, 0)
        self._rates = {url: 4 / DAY / 800 ** draw.random() for url in self.urls}
        popular, self._links = self.urls[:3], {}
        for url in self.urls:
            self._links[url] = list(
                dict.fromkeys(draw.choices(popular, k=4) + draw.sample(self.urls, 2))
            )
            popular += [url, *self._links[url][:4]]

    def advance(self) -> None:
        for url, rate in self._rates.items():
            self.versions[url] += self._draw.random() > math.exp(-rate * STEP)

    def visit(self, url: str, now: float) -> Visit:
        links = self._links[url]
        content = Content(links=links, anchors=[""] * len(links), content_hash=self.versions[url])
        return Visit(url, State.FETCHED, now, 200, content=content)


async def simulate(pages: int, days: int, budget: float, seed: int) -> Freshness:
    """`budget` is the most visits a day, for each page. The first third is not scored."""
    world, now = World(pages, seed), DAY
    settings = Settings(crawl=CrawlSettings(seeds=world.urls[:1], delay=0))
    with tempfile.TemporaryDirectory() as folder:
        async with open_store(Path(folder, "crawl.db"), create=True) as db:
            registry, frontier = Registry(db, UrlFilter(settings)), Frontier()
            feeder = Feeder(db, frontier, Hosts(frontier, registry.url_filter), {}, lambda _: 1.0)
            await record(registry, [world.visit(url, now) for url in world.urls])
            await Publisher(db, settings, serving=False).catch_up(wholly=True)
            ranks = {row.url: row.rank for row in await top(db, limit=None)}
            ours, theirs, in_turn = (
                dict(world.versions),
                dict(world.versions),
                itertools.cycle(world.urls),
            )
            scores = []
            for _ in range(round(days * DAY / STEP)):
                world.advance()
                await feeder.take_due(now := now + STEP, Revisits(now))
                tasks = (frontier.take(now) for _ in range(round(budget * pages * STEP / DAY)))
                urls = [task.url for task in tasks if task]
                await record(registry, [world.visit(url, now) for url in urls])
                for url, other in zip(urls, in_turn, strict=False):
                    ours[url], theirs[other] = world.versions[url], world.versions[other]
                fresh = [
                    sum(
                        ranks[url]
                        for url, version in world.versions.items()
                        if seen[url] == version
                    )
                    for seen in (ours, theirs)
                ]
                scores.append((*fresh, len(urls) / pages * DAY / STEP))
    scored = scores[len(scores) // 3 :]
    return Freshness(*(sum(column) / len(scored) for column in zip(*scored, strict=True)))


def main() -> None:
    print("| Most visits a page a day | Made | Scheduler | Round robin |\n|---|---|---|---|")
    for budget in (0.1, 0.3, 1.0):
        runs = [asyncio.run(simulate(600, 90, budget, seed)) for seed in range(3)]
        ours, theirs, made = (sum(column) / len(runs) for column in zip(*runs, strict=True))
        print(f"| {budget:g} | {made:.2f} | {ours:.1%} | {theirs:.1%} |")


if __name__ == "__main__":
    main()
