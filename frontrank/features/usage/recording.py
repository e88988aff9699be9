"""Save a tally of logged paths as counts by URL id, and add the URLs that people visit."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from xxhash import xxh32_intdigest

from frontrank.common.batches import batched
from frontrank.crawler.engine.admission import enter
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.urls import resolve
from frontrank.features.usage.access_log import unescaped
from frontrank.features.usage.files import Tail
from frontrank.features.usage.tally import Tally
from frontrank.storage.records import Dropped, Entry, State
from frontrank.storage.urls import ids_of, key_of
from frontrank.storage.usage import ENTRY, HALF_LIFE_DAYS, UsageState, save_usage_state, usage_state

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

    async def save(self, tally: Tally, tail: Tail) -> None:
        """Save the counts together with the position, so that a crash repeats and loses none."""
        async with self._registry.transaction():
            state = await usage_state(self._db)
            if tally.by_day:
                await self._advance(state, max(tally.by_day))
                await self._add(tally, state)
                state.version += 1
            state.lines = dict(tally.lines + Counter(state.lines))
            await save_usage_state(self._db, state)
            await tail.save(self._db)

    async def _advance(self, state: UsageState, day: int) -> None:
        """Let the stored visits fade up to the day of a new one."""
        today = date.today().toordinal()
        # Where the machine's clock has jumped, no time has passed for the visits.
        jumped_ahead = state.read_on and min(today, day) - state.read_on > _CLOCK_JUMP_DAYS
        if jumped_ahead or state.newest > today:
            state.epoch += day - state.newest
            state.newest = day
        state.newest, state.read_on = max(state.newest, day), today
        if state.newest - state.epoch >= HALF_LIFE_DAYS:
            await self._move_epoch(state)

    async def _move_epoch(self, state: UsageState) -> None:
        """Rewrite the weights as on the newest day, and delete what has faded away."""
        db, factor = self._db, 2 ** max((state.epoch - state.newest) / HALF_LIFE_DAYS, -100)
        state.epoch = state.newest
        sql = "SELECT target_id FROM visits GROUP BY target_id HAVING max(weight) < ?"
        for ids in batched(await db.column(sql, _LEAST_WEIGHT / factor), _ROWS_AT_ONCE):
            async with self._registry.editing() as ledger:
                for row in await ledger.load(ids):
                    row.entry &= ~Entry.LOG
        self._page_ids.clear()
        for table in ("visits", "unlinked_visits"):
            await db.execute(f"DELETE FROM {table} WHERE weight < ?", _LEAST_WEIGHT / factor)
            await db.execute(f"UPDATE {table} SET weight = weight * ?", factor)
        await db.execute("DELETE FROM access_log_days WHERE day < ?", state.newest - _DAYS_KEPT)

    async def _add(self, tally: Tally, state: UsageState) -> None:
        for remembered in (self._page_ids, self._referrer_ids):
            if len(remembered) > _MAX_REMEMBERED:
                remembered.clear()
        days = [day for day in tally.by_day if day > state.newest - _DAYS_KEPT]
        visits = [pair for day in days for pair in tally.by_day[day]]
        unlinked: dict[str, str] = {}
        new_pages = dict.fromkeys(page for page, _ in visits if page not in self._page_ids)
        for pages in batched(new_pages, _ROWS_AT_ONCE):
            unlinked |= await self._enter(tally, pages)
        for names in batched(
            {name for _, name in visits} - self._referrer_ids.keys(), _ROWS_AT_ONCE
        ):
            urls = self._urls(tally.origin, names)
            ids = await ids_of(self._db, urls.values())
            self._referrer_ids |= {name: ids[url] for name, url in urls.items() if url in ids}

        weights, unlinked_rows = defaultdict[tuple[int, int], float](float), []
        for day in days:
            per_visit = state.weight(day)
            for (page, referrer), count in tally.by_day[day].items():
                source, weight = self._referrer_ids.get(referrer, ENTRY), per_visit * count
                if page in self._page_ids:
                    weights[self._page_ids[page], source] += weight
                elif url := unlinked.get(page):
                    unlinked_rows.append((*_hashes(url), source, weight, tally.visitor_bits[page]))
        await self._db.insert(
            "visits",
            ("target_id", "source_id", "weight"),
            sorted((*pair, weight) for pair, weight in weights.items()),
            "(target_id, source_id) DO UPDATE SET weight = visits.weight + excluded.weight",
        )
        await self._db.insert(
            "unlinked_visits",
            ("url_key", "checksum", "source_id", "weight", "visitor_bits"),
            sorted(unlinked_rows),
            "(url_key, checksum, source_id) DO UPDATE SET"
            " weight = unlinked_visits.weight + excluded.weight,"
            " visitor_bits = unlinked_visits.visitor_bits | excluded.visitor_bits",
        )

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
        popular = await self._popular(tally, unknown)
        wanted = {page: url for page, url in urls.items() if url in known or url in popular}
        async with self._registry.editing() as ledger:
            rows = await enter(self._registry, ledger, list(wanted.values()), Entry.LOG)
        for page, row in zip(wanted, rows, strict=True):
            if row.dropped != Dropped.FORGOTTEN:
                self._page_ids[page] = row.id
        return {page: url for page, url in unknown.items() if url not in popular}

    async def _popular(self, tally: Tally, urls: dict[str, str]) -> set[str]:
        """Return the URLs that have had enough visitors, under all spellings, now and before."""
        bits = defaultdict[tuple[int, int], int](int)
        for page, url in urls.items():
            bits[_hashes(url)] |= tally.visitor_bits[page]
        sql = "SELECT url_key, checksum, visitor_bits FROM unlinked_visits WHERE url_key IN (??)"
        for key, checksum, earlier in await self._db.fetch(sql, [key for key, _ in bits]):
            bits[key, checksum] |= earlier
        return {url for url in urls.values() if bits[_hashes(url)].bit_count() >= MIN_VISITORS}

    def _urls(self, origin: str, names: Iterable[str]) -> dict[str, str]:
        """Return logged paths and URLs as the crawl would store them."""
        rewrite = self._registry.url_filter.policy.rewrite
        # Joined by hand, since a logged path that begins with // is still a path.
        whole = {name: origin + name if name.startswith("/") else name for name in names}
        urls = {name: resolve("about:blank", unescaped(text)) for name, text in whole.items()}
        return {name: rewrite(url) for name, url in urls.items() if url}


def _hashes(url: str) -> tuple[int, int]:
    return key_of(url), xxh32_intdigest(url.encode(errors="replace"))
