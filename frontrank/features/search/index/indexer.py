"""The index follows the store, in steps that let the crawl write."""

import math
import time
from collections.abc import AsyncIterator, Iterable

from frontrank.config.settings import Settings
from frontrank.features.search.index.anchors import deriving_anchors
from frontrank.features.search.index.pages import (
    PageIndexer,
    indexing_copies,
    purging_texts,
    reindex,
)
from frontrank.features.search.index.relinking import refresh_stale
from frontrank.features.search.sql.links import stale_count
from frontrank.features.search.sql.pages import Progress, progressing, read_progress
from frontrank.features.search.sql.words import word_index
from frontrank.storage.database import Database
from frontrank.storage.generations import latest
from frontrank.storage.meta import read_clock

_GATHERING = 1.0  # Seconds. Each commit of ours empties the engine's cache, so changes gather.
_QUIET = 2.0  # Seconds without a change, by when the ranks have been published.
_PASS_SHARE = 0.05  # Of the time, for passes over all links,
_STALE_SHARE = 0.2  # and for link texts that are derived one by one.
_FIRST_PASS_AFTER = 60.0  # A short crawl makes one, at its end.


class Indexer:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._search, content = db, settings.search, settings.content
        self._without_text = content.without_full_text if content.full_text else ["*"]
        self._job: AsyncIterator[None] | None = None
        self._started_at = self._followed_at = self._changed_at = time.monotonic()
        self._next_pass_at = self._next_stale_at = self._started_at
        self._pages, self._is_behind = PageIndexer(db), True
        self._followed_seq: int | None = None
        self._settled_seq: int | None = None  # The store's clock when nothing was left to do.

    async def catch_up(self, *, seconds: float | None) -> bool:
        """Work for about so long, and tell if more is due. With None, do all there is."""
        wholly, deadline = seconds is None, time.monotonic() + (seconds or 0)
        seq = (await read_clock(self._db)).seq
        if wholly:
            self._job, deadline = None, math.inf  # It starts again, from the last ranks.
            while await self._follow(seq, wholly):  # First, so that one pass over the links does.
                pass
        elif seq == self._settled_seq:
            return False
        while await self._follow(seq, wholly) | await self._go_on(wholly):
            if time.monotonic() >= deadline:
                return True
        progress = await read_progress(self._db)
        is_waiting = self._owes_pass(progress) or await stale_count(self._db)
        if seq == self._followed_seq and not is_waiting:
            self._settled_seq = seq
        return False

    async def _follow(self, seq: int, wholly: bool) -> bool:
        if not (wholly or self._is_behind or time.monotonic() >= self._followed_at + _GATHERING):
            return False
        self._is_behind = await self._pages.follow_changes() or await self._pages.upgrade_some()
        self._followed_at = time.monotonic()
        if seq != self._followed_seq:
            self._followed_seq, self._changed_at = seq, self._followed_at
        return self._is_behind

    async def _go_on(self, wholly: bool) -> bool:
        """Take one step of a long job, if one is due, or else with the stale link texts."""
        self._job = self._job or await self._next_job(wholly)
        start, job, self._job = time.monotonic(), self._job, None
        if job is None:
            if not ((wholly or start >= self._next_stale_at) and await refresh_stale(self._db)):
                return False
            self._next_stale_at = _after_rest(start, start, _STALE_SHARE)
            return True
        async for _ in job:
            self._job = job
            break
        self._next_pass_at = _after_rest(self._next_pass_at, start, _PASS_SHARE)
        return True

    async def _next_job(self, wholly: bool) -> AsyncIterator[None] | None:
        progress = await read_progress(self._db)
        if progress.without_text != self._without_text:
            return purging_texts(self._db, self._without_text)
        if progress.copies_owed or progress.copies_for != self._search.staff_urls:
            return indexing_copies(self._db, self._search.staff_urls)
        if self._owes_pass(progress) and await self._may_pass(at_once=wholly or progress.untidy):
            return deriving_anchors(self._db, self._search.staff_urls, self._search.anchored_urls)
        return _tidying(self._db) if progress.untidy else None

    def _owes_pass(self, progress: Progress) -> bool:
        wanted = self._search.staff_urls, self._search.anchored_urls
        is_erasing = progress.untidy and progress.anchors_cleared != progress.erasures
        return (
            is_erasing
            or progress.owes_anchors
            or (progress.staff_urls, progress.anchored_urls) != wanted
        )

    async def _may_pass(self, *, at_once: bool) -> bool:
        now = time.monotonic()
        if not at_once and now < self._next_pass_at:
            return False
        is_quiet = now - self._changed_at >= _QUIET
        is_time = at_once or is_quiet or now - self._started_at >= _FIRST_PASS_AFTER
        return is_time and await latest(self._db, "ranks") is not None


def _after_rest(earliest: float, start: float, share: float) -> float:
    """When work that ran from `start` until now may go on, if it is to take a share of the time."""
    now = time.monotonic()
    return max(earliest, now) + (now - start) / share


class IndexJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._indexer = Indexer(db, settings)

    async def step(self) -> float:
        return 0.0 if await self._indexer.catch_up(seconds=0.1) else 0.5

    async def finish(self) -> None:
        await self._indexer.catch_up(seconds=None)


async def catch_up(db: Database, settings: Settings) -> None:
    await Indexer(db, settings).catch_up(seconds=None)


async def remove_from_index(db: Database, ids: Iterable[int]) -> None:
    """Take out pages that were just forgotten, in the same transaction.

    That leaves `finish_erasing` owed, which the index's job does too if it finds it undone.
    """
    async with progressing(db) as progress:
        progress.owe_erasing()
        await reindex(db, progress, list(ids))


async def finish_erasing(db: Database) -> None:
    """Remove the link texts that forgotten pages gave, and all trace of removed words."""
    while (progress := await read_progress(db)).untidy:
        # With no limit yet, no pass has ended, and this one clears what a first may have written.
        for job in deriving_anchors(db, progress.staff_urls, progress.anchored_urls), _tidying(db):
            async for _ in job:
                pass


async def _tidying(db: Database) -> AsyncIterator[None]:
    """It counts only if no erasure came after the last whole pass over the links began."""
    start = await read_progress(db)
    is_clean = start.anchors_cleared == start.erasures or await latest(db, "ranks") is None
    async for _ in word_index(db).compacting():
        yield
    async with progressing(db) as progress:
        progress.untidy &= not is_clean or progress.erasures != start.erasures
