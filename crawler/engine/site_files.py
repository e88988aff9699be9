"""What is read from a host before its pages: robots.txt, a missing page, and its sitemaps."""

import asyncio
import math

from frontrank.common.logs import log
from frontrank.crawler.engine.admission import enter_sitemap
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.outages.canary import Canaries
from frontrank.crawler.engine.outcome import Spawn
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle.breaker import CanaryFailed
from frontrank.crawler.lifecycle.url import retry_wait
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.site_files import named_sitemaps
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.storage import queue
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import host_at, host_ids, robots_older_than, save_robots
from frontrank.storage.queue import DueSitemap
from frontrank.storage.records import Entry, RobotsFile, Sitemap

ROBOTS_LIFE = 86400.0
_RULES_OUTLAST_THEIR_FILE = 3 * ROBOTS_LIFE
_LONGEST_RETRY = 3600.0
_SHORTEST_USE_OF_A_COPY = 60.0
_SITEMAP_TRIES = 3
_OPENING, _READING = "opening", "sitemaps"


class SiteFiles:
    def __init__(
        self, registry: Registry, hosts: Hosts, visitor: Visitor, canaries: Canaries, spawn: Spawn
    ) -> None:
        self.at_work: set[tuple[str, str]] = set()
        self._registry, self._hosts, self._visitor, self._spawn = registry, hosts, visitor, spawn
        self._db, self._clock, self._canaries = registry.db, registry.clock, canaries
        self._good_until: dict[str, float] = {}
        self._failures: dict[str, int] = {}
        self._slots = asyncio.Semaphore(hosts.settings.crawl.concurrency)

    def is_ready(self, origin: str) -> bool:
        """If not, the host is closed until it is."""
        is_known = origin in self._registry.url_filter.robots or origin in self._hosts.unreachable
        good_for = self._good_until.get(origin, -math.inf) - self._clock.wall()
        if is_known and 0 < good_for < 2 * ROBOTS_LIFE:  # Or the clock has been put back.
            return True
        self._begin(origin, _OPENING)
        return False

    def expire(self, origins: list[str], *, unreachable: list[str]) -> None:
        """Have these hosts opened anew, and those others if their robots.txt could not be had."""
        for origin in (*origins, *self._hosts.unreachable.keys() & unreachable):
            self._good_until.pop(origin, None)

    async def start_due(self, *, robots_too: bool) -> None:
        """A host whose robots.txt excludes everything has no URL that would have it read again."""
        now, hosts = self._clock.wall(), self._hosts
        for origin in await queue.hosts_with_due_sitemaps(self._db, now):
            if not self._registry.url_filter.policy.in_scope(f"{origin}/"):
                for due in await queue.due_sitemaps(self._db, origin, now):
                    await queue.delete_sitemap(self._db, due.url)
            elif hosts.is_ours(origin) and self.is_ready(origin) and self._may_read(origin):
                self._begin(origin, _READING)
        for origin in await robots_older_than(self._db, now - ROBOTS_LIFE) if robots_too else ():
            if hosts.is_ours(origin) and self._registry.url_filter.policy.in_scope(f"{origin}/"):
                self.is_ready(origin)

    def _may_read(self, origin: str) -> bool:
        return (
            origin in self._registry.url_filter.robots and not self._hosts.state(origin).is_closed
        )

    def _begin(self, origin: str, purpose: str) -> None:
        if (origin, purpose) not in self.at_work:
            self.at_work.add((origin, purpose))
            self._hosts.get(origin).closed_for.add(purpose)
            self._spawn(self._work(origin, purpose))

    async def _work(self, origin: str, purpose: str) -> None:
        async with self._hosts.alone_with(origin, purpose):
            try:
                if purpose == _OPENING:
                    await self._open(origin)
                await self._read_sitemaps(origin)
            except StoreUnavailable:
                await asyncio.sleep(1)  # Nothing is requested meanwhile, and this is begun anew.
            finally:  # Before the host opens, or its queue could not close it again.
                self.at_work.remove((origin, purpose))

    async def _open(self, origin: str) -> None:
        url_filter, stored = self._registry.url_filter, await host_at(self._db, origin)
        text, fetched_at = (stored.robots, stored.robots_at) if stored else (None, None)
        good_for = (fetched_at or 0) + ROBOTS_LIFE - self._clock.wall()
        if not 0 < good_for <= ROBOTS_LIFE:
            text, good_for = await self._fetch_robots(origin, text, fetched_at or 0)
        if text is not None:
            url_filter.robots[origin] = robots = RobotsRules(text)
            self._hosts.unreachable.pop(origin, None)
            self._hosts.refresh(origin)
            if url_filter.policy.in_scope(f"{origin}/"):
                await self._note_sitemaps(origin, named_sitemaps(origin, robots.sitemaps), depth=0)
                await self._visitor.probe(origin)
        self._good_until[origin] = self._clock.wall() + self._hosts.get(origin).gap + good_for

    async def _fetch_robots(
        self, origin: str, cached: str | None, cached_at: float
    ) -> tuple[str | None, float]:
        """Return the text that holds, and for how many seconds.

        While it is unreachable that is the last copy; without one, nothing may be requested.
        """
        file = await self._ask_for_robots(origin)
        if cached and _has_rules(cached) and not (file.problem or _has_rules(file.text)):
            file = await self._confirm_that_rules_went(origin, file, cached, cached_at)
        if file.problem:
            self._hosts.unreachable[origin] = f"its robots.txt is unreachable: {file.problem}"
            self._failures[origin] = failures = self._failures.get(origin, 0) + 1
            # Just before the URLs that fail for this are due again.
            wait = 0.9 * retry_wait(failures, None, _LONGEST_RETRY)
            return cached, wait if cached is None else max(wait, _SHORTEST_USE_OF_A_COPY)
        self._failures.pop(origin, None)
        async with self._db.transaction():
            await self._registry.insist_on(origin)
            await save_robots(self._db, origin, file)
        if file.text != (cached or ""):
            self._registry.url_filter.stale_origins.add(origin)
        return file.text, ROBOTS_LIFE

    async def _confirm_that_rules_went(
        self, origin: str, file: RobotsFile, cached: str, cached_at: float
    ) -> RobotsFile:
        """Accept a robots.txt without rules only if the host works.

        In an outage it may be a 404 or a holding page, and either would allow everything. If the
        old rules leave no canary, they hold until our copy of them is three days old.
        """
        self._registry.url_filter.robots[origin] = RobotsRules(cached)
        canary = await self._canaries.check(origin)
        if isinstance(canary, CanaryFailed):
            return file._replace(problem=canary.cause)
        if not canary.had_no_other_page:
            return await self._ask_for_robots(origin)
        is_old = self._clock.wall() - cached_at > _RULES_OUTLAST_THEIR_FILE
        return file if is_old else file._replace(problem="it has no rules any more")

    async def _ask_for_robots(self, origin: str) -> RobotsFile:
        await self._hosts.wait_until_unpaused(origin)  # Or it would keep a slot from the others.
        async with self._slots:
            return await self._visitor.robots(origin)

    async def _note_sitemaps(self, origin: str, urls: list[str], depth: int) -> None:
        in_scope = filter(self._registry.url_filter.policy.in_scope, urls)
        sitemaps = [DueSitemap(url, origin_of(url), depth) for url in in_scope]
        async with self._db.transaction():
            await self._registry.insist_on(origin)
            await host_ids(self._db, {sitemap.origin for sitemap in sitemaps})
            await queue.add_sitemaps(self._db, sitemaps)

    async def _read_sitemaps(self, origin: str) -> None:
        """An index names more sitemaps. Each is read once, whatever the clock does meanwhile."""
        read: set[DueSitemap] = set()
        while self._may_read(origin):
            due = await queue.due_sitemaps(self._db, origin, self._clock.wall())
            if not (due := [sitemap for sitemap in due if sitemap not in read]):
                return
            read.update(due)
            for sitemap in due:
                await self._read(sitemap)

    async def _fetch_sitemap(self, url: str) -> Sitemap:
        if not self._registry.url_filter.robots_allow(url):
            return Sitemap([], [], "robots.txt excludes it")
        for attempt in range(1, _SITEMAP_TRIES):
            if not (sitemap := await self._visitor.sitemap(url)).temporary:
                return sitemap
            await asyncio.sleep(retry_wait(attempt, None, _LONGEST_RETRY))
        return await self._visitor.sitemap(url)

    async def _read(self, due: DueSitemap) -> None:
        settings = self._hosts.settings
        sitemap = await self._fetch_sitemap(due.url)
        if sitemap.problem and (sitemap.pages or not due.url.endswith("/sitemap.xml")):
            log.warning("The sitemap %s: %s", due.url, sitemap.problem)
        in_scope = self._registry.url_filter.policy.in_scope
        pages = [page for page in sitemap.pages if in_scope(page.url)]
        listed = await enter_sitemap(self._registry, due.origin, pages)
        if due.depth < settings.limits.sitemap_depth:
            await self._note_sitemaps(due.origin, sitemap.sitemaps, due.depth + 1)
        elif sitemap.sitemaps:
            log.warning("The sitemaps in %s lie deeper than limits.sitemap_depth.", due.url)
        recrawl = settings.recrawl
        wait = recrawl.min_interval if sitemap.temporary else min(recrawl.interval, ROBOTS_LIFE)
        is_gone = bool(sitemap.problem) and not (sitemap.temporary or pages or sitemap.sitemaps)
        async with self._registry.editing() as ledger:
            before = await queue.listed_in_sitemaps(self._db, only=due.url)
            if sitemap.problem and not is_gone:  # What could not be read may still be there.
                listed |= before
            await queue.mark_sitemap_read(self._db, due.url, listed, self._clock.wall() + wait)
            if before - listed:
                for row in await ledger.load(before - await queue.listed_in_sitemaps(self._db)):
                    row.entry &= ~Entry.SITEMAP
            if is_gone and due.depth:  # Its index brings it back, if it still names it.
                await queue.delete_sitemap(self._db, due.url)


def _has_rules(text: str) -> bool:
    return "user-agent" in text.lower()
