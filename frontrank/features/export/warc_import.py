"""Fill a crawl from WARC files, by following links through them as a crawl would."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from urllib.parse import urlsplit

from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import enter, readmit_host
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.policy.scope import Scope
from frontrank.crawler.urls import origin_of
from frontrank.crawler.warc.reader import Captures
from frontrank.crawler.warc.replay import Replay, stands_alone, starting_points
from frontrank.queries.scope import Given, with_remembered_scope
from frontrank.service.startup import prepare
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at, host_ids, save_robots
from frontrank.storage.records import ASKED_FOR, Entry, State
from frontrank.storage.urls import rows_by_url

_BATCH = 100
_SITEMAP_BATCH = 5000
_MAX_LOOKS = 5
_WHY_NOT = {
    State.EXTERNAL: "out of scope",
    State.ROBOTS: "excluded by robots.txt",
    State.SKIPPED: "held back by a rule",
}


@dataclass
class Imported:
    states: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)  # By the reason.


async def import_captures(
    db: Database, settings: Settings, given: Given, captures: Captures
) -> Imported:
    if not given.seeds:
        given = await _with_scope_of(captures, db, settings, given)
    registry = await prepare(db, settings, given)
    async with ParserPool(settings.limits.parse_seconds) as pool:
        replay = Replay(captures, registry.url_filter.policy, pool, settings.limits)
        return await _Importer(registry, captures, replay).run()


async def _with_scope_of(
    captures: Captures, db: Database, settings: Settings, given: Given
) -> Given:
    """Take the first page for the seed and, without --allow, all hosts with pages for the scope."""
    known = (await with_remembered_scope(db, settings, given)).settings.crawl
    has_seed = Scope(known.seeds, known.allow) if known.seeds else ()
    new = [url for url in starting_points(captures) if url not in has_seed]
    hosts = given.allow or tuple(urlsplit(url).netloc for url in new[1:])
    return given._replace(seeds=tuple(new[:1]), allow=hosts)


class _Importer:
    def __init__(self, registry: Registry, captures: Captures, replay: Replay) -> None:
        self._registry, self._url_filter, self._replay = registry, registry.url_filter, replay
        self._url_filter.learns_rules = False  # An archive ends, so it holds no trap.
        self._captures = captures.by_url
        self._states: dict[str, State] = {}
        self._looks: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        # By the URL under which the crawl knows them. One that needs no rewriting goes first.
        self._captured_as: dict[str, str] = {}
        for url in self._captures:
            known_as = self._url_filter.policy.rewrite(url)
            if known_as == url or known_as not in self._captured_as:
                self._captured_as[known_as] = url
        self._unseen = set(self._captured_as)

    async def run(self) -> Imported:
        in_scope = filter(self._url_filter.policy.in_scope, self._captures)
        for origin in dict.fromkeys(map(origin_of, in_scope)):
            await self._read_site_files(origin)
        await self._replay.learn_from_probes()
        await self._readmit_stale_hosts()
        known = await rows_by_url(self._registry.db, self._captured_as)
        await self._follow([url for url in self._captured_as if url in known])
        unlinked = [url for url in self._captured_as if url in self._unseen]
        await self._follow(
            [u for u in unlinked if stands_alone(self._captures[self._captured_as[u]])]
        )
        self._left_out["no page, and not linked to"] = len(self._unseen)
        return Imported(Counter(state.value for state in self._states.values()), +self._left_out)

    async def _read_site_files(self, origin: str) -> None:
        db, robots = self._registry.db, self._url_filter.robots
        file, stored = await self._replay.robots(origin), await host_at(db, origin)
        if file and file.fetched_at > ((stored and stored.robots_at) or 0):
            async with db.transaction():
                await host_ids(db, [origin])
                await save_robots(db, origin, file)
            robots[origin] = RobotsRules(file.text)
            self._url_filter.stale_origins.add(origin)
        pages = await self._replay.sitemap_pages(origin, robots.get(origin) or RobotsRules(""))
        for start in range(0, len(pages), _SITEMAP_BATCH):
            urls = [page.url for page in pages[start : start + _SITEMAP_BATCH]]
            async with self._registry.editing() as ledger:
                await enter(self._registry, ledger, urls, Entry.SITEMAP)

    async def _follow(self, urls: list[str]) -> None:
        waiting = dict.fromkeys(urls)
        while batch := list(islice(waiting, _BATCH)):
            for url in batch:
                del waiting[url]
            waiting.update(dict.fromkeys(await self._record(await self._wanted(batch))))
            await self._readmit_stale_hosts()

    async def _wanted(self, urls: list[str]) -> list[str]:
        rows, wanted = await rows_by_url(self._registry.db, urls), []
        for url in urls:
            admission, row = self._url_filter.admit(url), rows.get(url)
            visited_at = (row and row.visited_at) or 0
            if admission.state is not State.QUEUED:
                self._left_out[_WHY_NOT[admission.state]] += 1
            elif url in self._unseen and visited_at >= self._captures[self._captured_as[url]].at:
                self._left_out["no newer than what the crawl has"] += 1
            else:
                wanted.append(url)
            self._unseen.discard(url)
        return wanted

    async def _record(self, urls: list[str]) -> list[str]:
        """Record these URLs' captures, and return the captured URLs that they lead to."""
        looks = (self._replay.look(self._captured_as[url], url) for url in urls)
        visits = [judged.visit for judged in await asyncio.gather(*looks)]
        for visit in visits:
            self._states[visit.url] = visit.state
            visit.at += self._looks[visit.url] / 1000  # Or a second look passes for the first.
            self._looks[visit.url] += 1
        recorded = await record(self._registry, visits)
        # A redirect loop is asked for again before it counts as dead.
        return [
            row.url
            for row in recorded.rows
            if row.url in self._unseen
            or (row.due_at == ASKED_FOR and 0 < self._looks[row.url] < _MAX_LOOKS)
        ]

    async def _readmit_stale_hosts(self) -> None:
        while self._url_filter.stale_origins:
            await readmit_host(self._registry, self._url_filter.stale_origins.pop())
