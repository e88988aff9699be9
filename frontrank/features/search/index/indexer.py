"""The job that keeps the index up to date, in steps short enough to let the crawl write."""

import time
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress

from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.features.search.index import pages
from frontrank.features.search.index.relinking import deriving_anchors, stale_count
from frontrank.features.search.tables import IndexSettings, read_state, updating_state
from frontrank.features.search.word_index import word_index
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreReadOnly
from frontrank.storage.meta import read_clock
from frontrank.storage.ranks.generations import latest

Task = AsyncIterator[None]  # Long work, which yields after each short step.
_STEP_SECONDS = _IDLE_SECONDS = 0.5
# Changes are left to gather, since each commit empties the engine's cache, and each batch pays once
# for every distinct word in it.
_BATCH_SECONDS = 1.5
_QUIET_SECONDS = 2.0  # After so long without a change, the ranks have been published.
_BUSY_PASS_EVERY = 60.0  # So a short crawl makes only one pass over all links, at its end.


class IndexJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._pages = db, pages.PageIndexer(db)
        search, content = settings.search, settings.content
        self._settings = IndexSettings(
            staff_urls=search.staff_urls,
            anchored_urls=search.anchored_urls,
            without_text=content.without_full_text if content.full_text else ["*"],
        )
        self._task: Task | None = None
        self._since_change = Timer()
        self._passes, self._refreshes = Timer(max_share=0.05), Timer(max_share=0.2)
        self._idle_at: int | None = None  # The store's clock when nothing was left to do.

    async def step(self) -> float:
        db, seq = self._db, (await read_clock(self._db)).seq
        if seq == self._idle_at:
            return _IDLE_SECONDS
        if seq != self._since_change.version:
            self._since_change.done(seq)
        is_behind = await self._pages.index_next_changes()
        deadline = time.monotonic() + _STEP_SECONDS
        while await self._advance(urgently=False):
            if time.monotonic() >= deadline:
                return 0.0
        if not (is_behind or (await read_state(db)).needs_pass or await stale_count(db)):
            self._idle_at = seq
        return 0.0 if is_behind else _BATCH_SECONDS

    async def finish(self) -> None:
        if (await read_state(self._db)).pass_pending:
            self._task = None  # If it is a pass, another would have to follow.
        while await self._pages.index_next_changes() or await self._advance(urgently=True):
            pass

    async def _advance(self, *, urgently: bool) -> bool:
        """Take one step of the task under way or of the next, and return whether there was one."""
        self._task = self._task or await self._next_task(urgently)
        if self._task is None:
            return False
        try:
            await anext(self._task)
        except StopAsyncIteration:
            self._task = None
        return True

    async def _next_task(self, urgently: bool) -> Task | None:
        db, state = self._db, await read_state(self._db)
        if state.is_applying_settings or state.settings != self._settings:
            return pages.applying_settings(db, self._settings)
        if state.needs_erasing:
            return _erasing(db)
        if not ((state.needs_pass or await stale_count(db)) and await latest(db, "ranks")):
            return None
        timer = self._passes if state.needs_pass else self._refreshes
        should_wait = state.needs_pass and not self._since_change.is_due(_QUIET_SECONDS)
        if urgently or timer.is_due(_BUSY_PASS_EVERY if should_wait else 0):
            return _timed(deriving_anchors(db), timer)
        return None


async def _timed(task: Task, timer: Timer) -> Task:
    timer.start()
    async for _ in task:
        yield
    timer.done()


async def _complete(task: Task) -> None:
    async for _ in task:
        pass


async def catch_up(db: Database, settings: Settings) -> None:
    """Bring the whole index up to date."""
    await IndexJob(db, settings).finish()


async def rebuild_after_upgrade(db: Database) -> None:
    """Fill the index again if a migration has emptied it. The next run applies the settings."""
    if not (await read_state(db)).edits:
        await catch_up(db, Settings())


async def remove_from_index(db: Database, ids: Iterable[int]) -> None:
    """Take out pages that were just forgotten, in the same transaction.

    `finish_erasing` must follow. If it is cut short, the job does its work.
    """
    async with updating_state(db) as state:
        state.start_erasure()
        await pages.reindex(db, state, list(ids))


async def finish_erasing(db: Database) -> None:
    """Remove the link texts that forgotten pages gave, and every trace of removed pages' words."""
    while (state := await read_state(db)).needs_erasing:
        await _complete(_erasing(db))
    if state.has_lost_pages:
        with suppress(StoreReadOnly):  # It can still be backed up as it is.
            await _complete(_compacting(db))


async def _erasing(db: Database) -> Task:
    """Derive the link texts and compact the index. An erasure meanwhile calls for both again."""
    before = await read_state(db)
    for task in deriving_anchors(db), _compacting(db):
        async for _ in task:
            yield
    async with updating_state(db) as state:
        if state.epoch == before.epoch:
            state.needs_erasing = False


async def _compacting(db: Database) -> Task:
    before = await read_state(db)
    async for _ in word_index(db).compacting():
        yield
    async with updating_state(db) as state:
        if state.edits == before.edits:
            state.has_lost_pages = False
