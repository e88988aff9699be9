"""A Visitor on its own, without the engine, pointed at a test's servers."""

from contextlib import asynccontextmanager

from frontrank.config.settings import Settings
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.visitor import Visitor


class Tour(Visitor):
    """Notes each wait for a turn, and takes robots.txt to exclude whatever is under /private."""

    def __init__(self, settings):
        self.turns = []
        super().__init__(settings, Policy(settings), self._turn, lambda url: "/private" not in url)

    async def _turn(self, url):
        self.turns.append(url)

    async def visit(self, url, **validators):
        return await self.judge(await self.fetch(url, **validators))


def settings_for(*sites, crawl=None, **tables):
    seeds = [site if isinstance(site, str) else site.url() for site in sites]
    return Settings(crawl={"seeds": seeds, **(crawl or {})}, **tables)


@asynccontextmanager
async def visiting(*sites, **tables):
    async with Tour(settings_for(*sites, **tables)) as visitor:
        yield visitor


async def visit_once(site, target="/", **tables):
    async with visiting(site, **tables) as visitor:
        return await visitor.visit(site.url(target))
