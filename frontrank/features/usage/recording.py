"""Save a tally of logged paths as counts by URL id, and add the URLs that people visit."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import islice
from typing import TypeVar

from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.urls import resolve
from frontrank.features.usage import sql
from frontrank.features.usage.access_log import unescaped
from frontrank.features.usage.tally import Tally
from frontrank.storage.records import Dropped, Entry, State
from frontrank.storage.urls import ids_of
from frontrank.storage.usage import ENTRY, HALF_LIFE_DAYS, UsageState, save_usage_state, usage_state

Item = TypeVar("Item")
# An unlinked URL with fewer visitors may be someone's search, or a one-time link that their
# mail server has opened too.
MIN_VISITORS = 3
_DAYS_KEPT = 200
_LEAST_WEIGHT = 2 ** (-_DAYS_KEPT / HALF_LIFE_DAYS)  # About 1% of a visit. Less is deleted.
_CLOCK_JUMP_DAYS = 120
_MAX_REMEMBERED = 250_000
_ROWS_AT_ONCE = 5000


class VisitRecorder:
    """Saves the tallies of one reading of one site's logs, and remembers the ids it has found."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._db = registry, registry.db
        self._page_ids: dict[str, int] = {}
        self._referrer_ids: dict[str, int] = {}

    def is_in_scope(self, origin: str) -> bool:
        return self._registry.url_filter.admit(f"{origin}/").state is not State.EXTERNAL

    async def save(self, tally: Tally, position: sql.LogPosition) -> None:
        """Save the counts together with the position, so that a crash repeats and loses none."""
        async with self._registry.transaction():
            state = await usage_state(self._db)
            if tally.by_day:
                await self._advance(state, max(tally.by_day))
                await self._add(tally, state)
                state.version += 1
            state.lines = dict(tally.lines + Counter(state.lines))
            await save_usage_state(self._db, state)
            await sql.save_log(self._db, position, tally.checksums)

    async def _advance(self, state: UsageState, day: int) -> None:
        """Let the stored visits fade up to the day of a new one."""
        today = date.today().toordinal()
        # Where the machine's clock has jumped, no time has passed for the visits.
        jumped_ahead = state.read_on and min(today, day) - state.read_on > _CLOCK_JUMP_DAYS
        if jumped_ahead or state.newest > today:
            state.epoch += day - state.newest
            state.newest = day
        state.newest, state.read_on = max(state.newest, day), today
        if state.newest - state.epoch < HALF_LIFE_DAYS:
            return
        factor = 2 ** max((state.epoch - state.newest) / HALF_LIFE_DAYS, -100)
        state.epoch = state.newest
        await sql.delete_checksums(self._db, before_day=state.newest - _DAYS_KEPT)
        for ids in _in_parts(await sql.scale_visits(self._db, factor, _LEAST_WEIGHT)):
            async with self._registry.editing() as ledger:
                for row in await ledger.load(ids):
                    row.entry &= ~Entry.LOG
        self._page_ids.clear()

    async def _add(self, tally: Tally, state: UsageState) -> None:
        for remembered in (self._page_ids, self._referrer_ids):
            if len(remembered) > _MAX_REMEMBERED:
                remembered.clear()
        days = {
            day: pairs for day, pairs in tally.by_day.items() if day > state.newest - _DAYS_KEPT
        }
        new_pages = dict.fromkeys(
            page for pairs in days.values() for page, _ in pairs if page not in self._page_ids
        )
        unlinked: dict[str, str] = {}
        for pages in _in_parts(new_pages):
            unlinked |= await self._enter(tally, pages)
        referrers = {referrer for pairs in days.values() for _, referrer in pairs}
        for names in _in_parts(referrers.difference(self._referrer_ids)):
            urls = self._urls(tally.origin, names)
            ids = await ids_of(self._db, urls.values())
            self._referrer_ids |= {name: ids[url] for name, url in urls.items() if url in ids}

        weights = defaultdict[tuple[int, int], float](float)
        unlinked_weights = defaultdict[tuple[str, int], float](float)
        for day, pairs in days.items():
            weight = state.weight(day)
            for (page, referrer), count in pairs.items():
                source = self._referrer_ids.get(referrer, ENTRY)
                if page in self._page_ids:
                    weights[self._page_ids[page], source] += weight * count
                elif page in unlinked:
                    unlinked_weights[unlinked[page], source] += weight * count
        await sql.add_visits(self._db, weights)
        await sql.add_unlinked_visits(self._db, unlinked_weights, _bits_by_url(tally, unlinked))

    async def _enter(self, tally: Tally, pages: list[str]) -> dict[str, str]:
        """Find the pages' ids, and add the unknown URLs that have had enough visitors.

        Return the URLs of the pages that have had too few. Neither these nor URLs that the crawl
        may not request are stored.
        """
        urls, admit = self._urls(tally.origin, pages), self._registry.url_filter.admit
        known = await ids_of(self._db, urls.values())
        unknown = {
            page: url
            for page, url in urls.items()
            if url not in known and admit(url).state is State.QUEUED
        }
        bits = _bits_by_url(tally, unknown)
        earlier = await sql.earlier_visitor_bits(self._db, bits)
        popular = {url for url in bits if (bits[url] | earlier[url]).bit_count() >= MIN_VISITORS}
        wanted = {page: url for page, url in urls.items() if url in known or url in popular}
        async with self._registry.editing() as ledger:
            rows = await enter(self._registry, ledger, list(wanted.values()), Entry.LOG)
        for page, row in zip(wanted, rows, strict=True):
            if row.dropped != Dropped.FORGOTTEN:
                self._page_ids[page] = row.id
        return {page: url for page, url in unknown.items() if url not in popular}

    def _urls(self, origin: str, names: Iterable[str]) -> dict[str, str]:
        """Return logged paths and URLs as the crawl would store them."""
        rewrite = self._registry.url_filter.policy.rewrite
        # Joined by hand, since a logged path that begins with // is still a path.
        whole = {name: origin + name if name.startswith("/") else name for name in names}
        urls = {name: resolve("about:blank", unescaped(text)) for name, text in whole.items()}
        return {name: rewrite(url) for name, url in urls.items() if url}


def _bits_by_url(tally: Tally, urls: dict[str, str]) -> dict[str, int]:
    """Unite the visitors of the logged paths that are spellings of one URL."""
    bits = defaultdict[str, int](int)
    for page, url in urls.items():
        bits[url] |= tally.visitor_bits[page]
    return bits


def _in_parts(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, _ROWS_AT_ONCE)), [])
