"""The index follows the store, in steps that let the crawl write."""

import math
import time
from collections.abc import AsyncIterator, Iterable

from config.settings import Settings
from frontrank._search.anchors import deriving_anchors
from frontrank._search.pages import follow_changes, purging_texts, reindex
from storage.database import Database
from storage.generations import latest
from storage.meta import read_clock
from storage.search import Progress, progressing, read_progress
from storage.search_words import word_index

_GATHERING = 1.0  # Seconds.
_ANCHORS_SHARE = 0.05  # Of the time.
_FIRST_ANCHORS_AFTER = 10.0  # A short crawl derives them once, at its end.


class Indexer:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._search, content = db, settings.search, settings.content
        self._without_text = content.without_full_text if content.full_text else ["*"]
        self._job: AsyncIterator[None] | None = None
        self._started_at = self._rested_at = self._followed_at = time.monotonic()
        self._is_behind = True

    def drop_long_job(self) -> None:
        """It will be started again, from the ranks that are there by then."""
        self._job = None

    async def catch_up(self, *, seconds: float | None) -> bool:
        """Work for about so long, and tell if more is left. With None, do all there is."""
        wholly, deadline = seconds is None, time.monotonic() + (seconds or 0)
        if wholly:
            self.drop_long_job()
            deadline = math.inf
        while await self._follow(wholly) | await self._go_on(wholly):
            if time.monotonic() >= deadline:
                return True
        return False

    async def _follow(self, wholly: bool) -> bool:
        """Changes are left to gather, since each commit of ours empties the engine's cache."""
        if not (wholly or self._is_behind or time.monotonic() >= self._followed_at + _GATHERING):
            return False
        self._is_behind, self._followed_at = await follow_changes(self._db), time.monotonic()
        return self._is_behind

    async def _go_on(self, wholly: bool) -> bool:
        """Take one step of a long job, if one is due."""
        self._job = self._job or await self._next_job(wholly)
        if self._job is None:
            return False
        start, job, self._job = time.monotonic(), self._job, None
        async for _ in job:
            self._job = job
            break
        now = time.monotonic()
        self._rested_at = max(self._rested_at, now) + (now - start) / _ANCHORS_SHARE
        return True

    async def _next_job(self, wholly: bool) -> AsyncIterator[None] | None:
        progress = await read_progress(self._db)
        if progress.without_text != self._without_text:
            return purging_texts(self._db, self._without_text)
        if await self._anchors_are_due(progress, at_once=wholly or progress.untidy):
            return deriving_anchors(self._db, self._search.staff_urls, self._search.anchored_urls)
        return _tidying(self._db) if progress.untidy else None

    async def _anchors_are_due(self, progress: Progress, *, at_once: bool) -> bool:
        now = time.monotonic()
        if not at_once and now < self._rested_at:
            return False
        wanted = self._search.staff_urls, self._search.anchored_urls
        is_as_wanted = (progress.staff_urls, progress.anchored_urls) == wanted
        ranks = await latest(self._db, "ranks", after=(progress.anchors_of or 0) * is_as_wanted)
        if ranks is None:
            return False
        # Ranks that were published just now are always up to date, even in a busy crawl.
        have_stood = time.time() - ranks.created_at >= _GATHERING
        is_quiet = have_stood and ranks.summary["seq"] == (await read_clock(self._db)).seq
        return at_once or is_quiet or now - self._started_at >= _FIRST_ANCHORS_AFTER


class IndexJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._indexer = Indexer(db, settings)

    async def step(self) -> float:
        return 0.0 if await self._indexer.catch_up(seconds=0.1) else 0.2

    async def finish(self) -> None:
        await self._indexer.catch_up(seconds=None)


async def catch_up(db: Database, settings: Settings) -> None:
    await Indexer(db, settings).catch_up(seconds=None)


async def remove_from_index(db: Database, ids: Iterable[int]) -> None:
    """Take out pages that were just forgotten, in the same transaction.

    That leaves `finish_erasing` owed, which the index's job does too if it finds it undone.
    """
    async with progressing(db) as progress:
        await reindex(db, progress, list(ids))
        progress.erasures += 1
        progress.anchors_of, progress.untidy = None, True


async def finish_erasing(db: Database) -> None:
    """Remove the link texts that forgotten pages gave, and all trace of removed words."""
    if not (progress := await read_progress(db)).untidy:
        return
    # With no limit yet, no pass has ended, and this one clears what a first may have written.
    for job in deriving_anchors(db, progress.staff_urls, progress.anchored_urls), _tidying(db):
        async for _ in job:
            pass


async def erase(db: Database, ids: Iterable[int]) -> None:
    await remove_from_index(db, ids)
    await finish_erasing(db)


async def _tidying(db: Database) -> AsyncIterator[None]:
    erasures = (await read_progress(db)).erasures
    async for _ in word_index(db).compacting():
        yield
    async with progressing(db) as progress:
        progress.untidy &= progress.erasures != erasures
