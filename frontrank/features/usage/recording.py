"""From a tally of logged addresses to counts by URL id."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.urls import resolve
from frontrank.features.usage.access_log import unescaped
from frontrank.features.usage.tally import Tally
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import Dropped, Entry, State
from frontrank.storage.urls import ids_of
from frontrank.storage.usage import (
    ENTRY,
    FADED,
    LogPosition,
    UsageState,
    add_visits,
    advance,
    save_log_position,
    save_usage_state,
    usage_state,
)

Item = TypeVar("Item")
_MAX_REMEMBERED = 250_000
_ROWS_AT_ONCE = 5000


class Recorder:
    """For one reading of one site's logs, during which it remembers the ids that it has found."""

    def __init__(self, registry: Registry, asked_once: set[int]) -> None:
        self._registry, self._asked_once = registry, asked_once
        self._pages: dict[str, int] = {}
        self._referrers: dict[str, int] = {}

    def is_in_scope(self, origin: str) -> bool:
        return self._registry.url_filter.admit(f"{origin}/").state is not State.EXTERNAL

    async def save(self, tally: Tally, position: LogPosition) -> None:
        """The counts go in together with the position, so that a crash repeats and loses none."""
        db = self._registry.db
        async with self._registry.transaction():
            state = await usage_state(db)
            if tally.by_day:
                await self._add(tally, state)
                state.version += 1
            state.lines = dict(tally.lines + Counter(state.lines))
            await save_usage_state(db, state)
            await save_log_position(db, position)

    async def _add(self, tally: Tally, state: UsageState) -> None:
        db, pages, referrers = self._registry.db, self._pages, self._referrers
        for part in _in_parts(await advance(db, state, max(tally.by_day))):
            async with self._registry.editing() as ledger:
                for row in await ledger.load(part):
                    row.entry &= ~Entry.LOG
            pages.clear()
        for remembered in (pages, referrers, self._asked_once):
            if len(remembered) > _MAX_REMEMBERED:
                remembered.clear()
        least = FADED * state.weight(state.newest)
        days = {day: pairs for day, pairs in tally.by_day.items() if state.weight(day) >= least}

        new = Counter[str]()
        for pairs in days.values():
            for (page, _), count in pairs.items():
                if page not in pages:
                    new[page] += count
        for names in _in_parts(new):
            async with self._registry.editing() as ledger:
                await self._enter(ledger, tally.origin, {name: new[name] for name in names})
        named = {referrer for pairs in days.values() for _, referrer in pairs}
        for names in _in_parts(named.difference(referrers)):
            urls = self._urls(tally.origin, names)
            ids = await ids_of(db, urls.values())
            referrers |= {name: ids[url] for name, url in urls.items() if url in ids}

        weights = defaultdict[tuple[int, int], float](float)
        for day, pairs in days.items():
            weight = state.weight(day)
            for (page, referrer), count in pairs.items():
                if (target := pages.get(page)) is not None:
                    weights[target, referrers.get(referrer, ENTRY)] += weight * count
        await add_visits(db, weights)

    async def _enter(self, ledger: Ledger, origin: str, counts: dict[str, int]) -> None:
        """Find the pages' ids. A URL that the crawl may not request is not even stored."""
        registry, urls = self._registry, self._urls(origin, counts)
        known = await ids_of(registry.db, urls.values())
        wanted = {
            name: url
            for name, url in urls.items()
            if url in known or self._may_enter(url, counts[name])
        }
        rows = await enter(registry, ledger, list(wanted.values()), Entry.LOG)
        for name, row in zip(wanted, rows, strict=True):
            if row.dropped != Dropped.FORGOTTEN:
                self._pages[name] = row.id

    def _may_enter(self, url: str, count: int) -> bool:
        # An unlinked query that was asked for once is somebody's search or one-time link.
        if "?" in url and count == 1 and hash(url) not in self._asked_once:
            self._asked_once.add(hash(url))
            return False
        return self._registry.url_filter.admit(url).state is State.QUEUED

    def _urls(self, origin: str, names: Iterable[str]) -> dict[str, str]:
        """As the crawl would store them. A path that begins with // is still a path."""
        rewrite = self._registry.url_filter.policy.rewrite
        whole = {name: origin + name if name.startswith("/") else name for name in names}
        urls = {name: resolve("about:blank", unescaped(text)) for name, text in whole.items()}
        return {name: rewrite(url) for name, url in urls.items() if url}


def _in_parts(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, _ROWS_AT_ONCE)), [])
