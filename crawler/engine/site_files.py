"""What is read from a host before its pages: robots.txt, a missing page, and sources of hints."""

import asyncio
import math
import time
from collections.abc import Iterable

from frontrank.common.timing import Spawn, backoff
from frontrank.crawler.engine.hints import discovery
from frontrank.crawler.engine.hints.reader import SourceReader
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.outages.canary import Canaries
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.lifecycle.breaker import CanaryFailed
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.site_files import named_sitemaps
from frontrank.crawler.visitor import Visitor
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import host_at, robots_older_than, save_robots
from frontrank.storage.plan.hint_sources import hosts_with_due_sources, sources_on
from frontrank.storage.plan.revisits import Revisits
from frontrank.storage.records import RobotsFile

ROBOTS_LIFE = 86400.0
_RULES_OUTLAST_THEIR_FILE = 3 * ROBOTS_LIFE
_LONGEST_RETRY = 3600.0
_SHORTEST_USE_OF_A_COPY = 60.0
_OPENING, _READING = "opening", "sources"


class SiteFiles:
    """Closes a host to the queue while these files are read, and opens it again afterwards."""

    def __init__(self, registry: Registry, hosts: Hosts, visitor: Visitor, spawn: Spawn) -> None:
        self._at_work: set[tuple[str, str]] = set()
        self._registry, self._hosts, self._visitor, self._spawn = registry, hosts, visitor, spawn
        self._db, self.canaries = registry.db, Canaries(registry.db, hosts, visitor)
        self._good_until: dict[str, float] = {}
        self._failures: dict[str, int] = {}
        self._revisits = Revisits()
        self._slots = asyncio.Semaphore(hosts.settings.crawl.concurrency)

    def is_ready(self, origin: str) -> bool:
        """Return whether a host's robots.txt is current. If not, close the host and read it."""
        is_known = origin in self._registry.url_filter.robots or origin in self._hosts.unreachable
        good_for = self._good_until.get(origin, -math.inf) - time.time()
        if is_known and 0 < good_for < 2 * ROBOTS_LIFE:  # Or the clock has been put back.
            return True
        self._begin(origin, _OPENING)
        return False

    def origins_at_work(self) -> set[str]:
        return {origin for origin, _ in self._at_work}

    def expire(self, origins: Iterable[str]) -> None:
        """Have these hosts' robots.txt read again before their next request."""
        for origin in origins:
            self._good_until.pop(origin, None)

    async def start_due(self, revisits: Revisits) -> None:
        """Start reading the sources that are due, and in a run with revisits any old robots.txt.

        A host whose robots.txt excludes everything has no URL that would have it read again.
        """
        now, hosts, self._revisits = time.time(), self._hosts, revisits
        in_scope = self._registry.url_filter.policy.in_scope
        for host_id, origin in (await hosts_with_due_sources(self._db, now, revisits)).items():
            if not in_scope(f"{origin}/"):
                async with self._registry.transaction():
                    sources = await sources_on(self._db, [host_id])
                    await discovery.drop_sources(self._registry, sources)
            elif hosts.is_ours(origin) and self.is_ready(origin) and self._may_read(origin):
                self._begin(origin, _READING)
        if revisits.wants_any:
            for origin in await robots_older_than(self._db, now - ROBOTS_LIFE):
                if hosts.is_ours(origin) and in_scope(f"{origin}/"):
                    self.is_ready(origin)

    def _may_read(self, origin: str) -> bool:
        return origin in self._hosts.url_filter.robots and not self._hosts.state(origin).holds_queue

    def _begin(self, origin: str, purpose: str) -> None:
        if (origin, purpose) not in self._at_work:
            self._at_work.add((origin, purpose))
            self._hosts.get(origin).closed_for.add(purpose)
            self._spawn(self._work(origin, purpose))

    async def _work(self, origin: str, purpose: str) -> None:
        async with self._hosts.exclusive(origin, purpose):
            try:
                if purpose == _OPENING:
                    await self._open(origin)
                if self._may_read(origin) and (host := await host_at(self._db, origin)):
                    reader = SourceReader(self._registry, self._hosts, self._visitor, host.id)
                    await reader.read_due(origin, self._revisits)
            except StoreUnavailable:
                await asyncio.sleep(1)  # Nothing is requested meanwhile, and this is begun anew.
            finally:  # Before the host opens, or its queue could not close it again.
                self._at_work.remove((origin, purpose))

    async def _open(self, origin: str) -> None:
        """Load robots.txt, fetching it if our copy is old, and then probe for soft 404s."""
        url_filter, stored = self._registry.url_filter, await host_at(self._db, origin)
        text, fetched_at = (stored.robots, stored.robots_at) if stored else (None, None)
        good_for = (fetched_at or 0) + ROBOTS_LIFE - time.time()
        if not 0 < good_for <= ROBOTS_LIFE:
            text, good_for = await self._fetch_robots(origin, text, fetched_at or 0)
        if text is not None:
            url_filter.robots[origin] = robots = RobotsRules(text)
            self._hosts.unreachable.pop(origin, None)
            self._hosts.refresh(origin)
            if url_filter.policy.in_scope(f"{origin}/"):
                async with self._registry.transaction():
                    await self._registry.insist_on(origin)
                    sitemaps = named_sitemaps(origin, robots.sitemaps)
                    await discovery.name_sources(self._registry, f"{origin}/robots.txt", sitemaps)
                await self._visitor.probe(origin)
        self._good_until[origin] = time.time() + self._hosts.get(origin).gap + good_for

    async def _fetch_robots(
        self, origin: str, cached: str | None, cached_at: float
    ) -> tuple[str | None, float]:
        """Return the text that holds, and for how many seconds.

        While it is unreachable that is the last copy; without one, nothing may be requested.
        """
        file = await self._request_robots(origin)
        if cached and _has_rules(cached) and not (file.problem or _has_rules(file.text)):
            file = await self._confirm_that_rules_went(origin, file, cached, cached_at)
        if file.problem:
            self._hosts.unreachable[origin] = f"its robots.txt is unreachable: {file.problem}"
            self._failures[origin] = failures = self._failures.get(origin, 0) + 1
            # Just before the URLs that fail for this are due again.
            wait = 0.9 * backoff(failures, first=0.5, cap=_LONGEST_RETRY)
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
        canary = await self.canaries.check(origin)
        if isinstance(canary, CanaryFailed):
            return file._replace(problem=canary.cause)
        if not canary.had_no_other_page:
            return await self._request_robots(origin)
        is_old = time.time() - cached_at > _RULES_OUTLAST_THEIR_FILE
        return file if is_old else file._replace(problem="it has no rules any more")

    async def _request_robots(self, origin: str) -> RobotsFile:
        await self._hosts.wait_until_unpaused(origin)  # Or it would keep a slot from the others.
        async with self._slots:
            return await self._visitor.robots(origin)


def _has_rules(text: str) -> bool:
    return "user-agent" in text.lower()
