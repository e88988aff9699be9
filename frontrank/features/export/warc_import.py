"""`frontrank import`: fill a crawl from WARC files, following their links as a crawl would."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from frontrank.cli.flags import ConfigOption, DbOption
from frontrank.cli.output import remark
from frontrank.common.batches import batched
from frontrank.common.errors import JobError
from frontrank.common.text import counted
from frontrank.config.loading import config_file, load_settings
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import enter, readmit_host
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.policy.scope import Scope
from frontrank.crawler.urls import origin_of, url_as_typed
from frontrank.crawler.warc.reader import Capture, Captures
from frontrank.crawler.warc.replay import Replay, stands_alone, starting_points
from frontrank.queries.scope import Given, with_remembered_scope
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.jobs import finish_jobs
from frontrank.service.startup import check_settings, prepare
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_at, host_ids, save_robots
from frontrank.storage.opening import open_store
from frontrank.storage.records import ASKED_FOR, Entry, State
from frontrank.storage.urls import rows_by_url

_BATCH = 100
_SITEMAP_BATCH = 5000
_MAX_REPLAYS = 5
_WHY_NOT = {
    State.EXTERNAL: "out of scope",
    State.ROBOTS: "excluded by robots.txt",
    State.SKIPPED: "held back by a rule",
}


def import_warc(
    files: Annotated[
        list[Path], typer.Argument(metavar="WARC...", help="WARC files, or folders of them.")
    ],
    seed: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Where the crawl began.", show_default="the first page"),
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="The hosts in scope, beside the seeds'.",
            show_default="without --seed, all that have pages",
        ),
    ] = None,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Read WARC files into a new or existing crawl, and rank it. Nothing is fetched."""
    settings = load_settings(config, {"db": db})
    check_settings(settings)
    hosts = load_settings(config, {"crawl.allow": allow or []}).crawl.allow
    seeds = tuple(map(url_as_typed, seed or []))
    given = Given(seeds, tuple(hosts), has_config_file=config_file(config) is not None)
    captures = Captures(files)
    for line in captures.damage:
        remark(f"{line}. What comes before that is read.")
    if not any(starting_points(captures)):
        raise JobError("the archive holds no web page. Give WARC files with response records.")
    importer = asyncio.run(_import(settings, given, captures))
    states = Counter(importer.states.values())
    counts = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    total = counted(states.total(), "URL")
    remark(f"Imported {total}: {counts}." if counts else f"Imported {total}.")
    for reason, count in importer.left_out.most_common():
        remark(f"Left out {count:,}: {reason}.")


async def _import(settings: Settings, given: Given, captures: Captures) -> "_Importer":
    async with open_store(settings.db, create=True) as db:
        if not given.seeds:
            given = await _with_scope_of(captures, db, settings, given)
        registry = await prepare(db, settings, given)
        async with ParserPool(settings.limits.parse_seconds) as pool:
            replay = Replay(captures, registry.url_filter.policy, pool, settings.limits)
            importer = _Importer(registry, captures, replay)
            await importer.run(captures.by_url)
        await Publisher(db, settings).catch_up(wholly=True)
        await finish_jobs(db, settings)
    return importer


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
        self.states: dict[str, State] = {}  # Of the URLs that were imported.
        self.left_out: Counter[str] = Counter()  # By the reason.
        self._replays: Counter[str] = Counter()
        # By the URL under which the crawl knows them. One that needs no rewriting goes first.
        self._captures: dict[str, Capture] = {}
        for url, capture in captures.by_url.items():
            known_as = self._url_filter.policy.rewrite(url)
            if known_as == url or known_as not in self._captures:
                self._captures[known_as] = capture
        self._unseen = set(self._captures)

    async def run(self, captured_urls: Iterable[str]) -> None:
        """Import the URLs that the crawl knows and all they lead to, and then the other pages."""
        in_scope = filter(self._url_filter.policy.in_scope, captured_urls)
        for origin in dict.fromkeys(map(origin_of, in_scope)):
            await self._read_site_files(origin)
        await self._replay.learn_from_probes()
        await self._readmit_stale_hosts()
        known = await rows_by_url(self._registry.db, self._captures)
        await self._follow([url for url in self._captures if url in known])
        pages = [url for url, capture in self._captures.items() if stands_alone(capture)]
        await self._follow([url for url in pages if url in self._unseen])
        if self._unseen:
            self.left_out["no page, and not linked to"] = len(self._unseen)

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
        for urls in batched((page.url for page in pages), _SITEMAP_BATCH):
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
                self.left_out[_WHY_NOT[admission.state]] += 1
            elif url in self._unseen and visited_at >= self._captures[url].at:
                self.left_out["no newer than what the crawl has"] += 1
            else:
                wanted.append(url)
            self._unseen.discard(url)
        return wanted

    async def _record(self, urls: list[str]) -> list[str]:
        """Record these URLs' captures, and return the captured URLs that they lead to."""
        looks = (self._replay.look(self._captures[url].url, url) for url in urls)
        visits = [judged.visit for judged in await asyncio.gather(*looks)]
        for visit in visits:
            self.states[visit.url] = visit.state
            visit.at += self._replays[visit.url] / 1000  # Or it would pass for the first.
            self._replays[visit.url] += 1
        recorded = await record(self._registry, visits)
        # A redirect loop is asked for again before it counts as dead.
        return [
            row.url
            for row in recorded.rows
            if row.url in self._unseen
            or (row.due_at == ASKED_FOR and 0 < self._replays[row.url] < _MAX_REPLAYS)
        ]

    async def _readmit_stale_hosts(self) -> None:
        while self._url_filter.stale_origins:
            await readmit_host(self._registry, self._url_filter.stale_origins.pop())
