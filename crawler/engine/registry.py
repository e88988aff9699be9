"""Giving URLs their ids and rows, under the rules and the plan that are in force."""

import time
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager

from frontrank.crawler.engine.leases import HostLeases
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.errors import LeaseLost
from frontrank.storage.hosts import host_ids
from frontrank.storage.ledger import Ledger, editing
from frontrank.storage.records import ASKED_FOR, HELD_BACK, Cause, Entry, State, UrlRow
from frontrank.storage.urls import ids_of

_CACHED_URLS = 200_000  # Five million would take 900 MB.


class Registry:
    def __init__(self, db: Database, url_filter: UrlFilter) -> None:
        self.db = db
        self.url_filter = url_filter
        self.planner = Planner(url_filter.settings, url_filter.policy, {})
        self.ids: dict[str, int] = {}  # By the URL as linked, before any rule rewrote it.
        self.leases: HostLeases | None = None  # If this engine shares the store.
        self._host_ids: dict[str, int] = {}

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[None]:
        try:
            async with self.db.transaction():
                yield
        except BaseException:  # The ids that it gave out were rolled back.
            self.ids.clear()
            self._host_ids.clear()
            self.url_filter.learner.store_again()
            raise

    @asynccontextmanager
    async def editing(self) -> AsyncIterator[Ledger]:
        async with self.transaction(), editing(self.db) as ledger:
            if len(self.ids) > _CACHED_URLS:
                self.ids.clear()
            yield ledger

    async def writable(self, origins: Iterable[str]) -> set[str]:
        """Return the origins that this engine may write about, and hold them until the commit."""
        return await self.leases.hold(origins) if self.leases else set(origins)

    async def insist_on(self, origin: str) -> None:
        if not await self.writable([origin]):
            raise LeaseLost(origin)

    async def register(
        self, ledger: Ledger, found_on: Mapping[str, int | None], now: float
    ) -> None:
        """Put these URLs into `ids`, adding a row for each that is new."""
        rewrite = self.url_filter.policy.rewrite
        stored_as = {url: rewrite(url) for url in found_on}
        known = await ids_of(self.db, set(stored_as.values()))
        origins = dict.fromkeys(origin_of(url) for url in stored_as.values() if url not in known)
        self._host_ids |= await host_ids(self.db, (o for o in origins if o not in self._host_ids))
        page_urls: dict[int | None, str] = {}
        if self.url_filter.policy.learned.by_pattern:
            page_urls = {row.id: row.url for row in ledger.rows()}
        for linked, url in stored_as.items():
            if url not in known and url not in ledger.added:
                page_id = found_on[linked]
                row = ledger.add(url, self._host_ids[origin_of(url)], page_id, now)
                admit(row, self.url_filter, now, found_on=page_urls.get(page_id))
            self.ids[linked] = known[url] if url in known else ledger.added[url]

    def ask_for(self, row: UrlRow) -> bool:
        """Queue a URL first, even if forgotten or parked. Return False if it is refused."""
        return lifecycle.ask_for(row, self.url_filter.admit(row.url, guarded=False), time.time())


def admit(row: UrlRow, url_filter: UrlFilter, now: float, *, found_on: str | None) -> None:
    """Queue a row or hold it back. Learned rules do not count for a URL that was asked for."""
    is_new = row.state in (State.QUEUED, *HELD_BACK) or row.cause == Cause.REWRITTEN
    is_wanted = row.due_at == ASKED_FOR or (not is_new and bool(row.entry & Entry.ADDED))
    admission = url_filter.admit(row.url, guarded=not is_wanted, found_on=found_on, is_new=is_new)
    lifecycle.admit(row, admission, now)
