"""The job that keeps the index up to date, in steps short enough to let the crawl write."""

import time
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress

from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.features.search.index import pages
from frontrank.features.search.index.anchors import deriving_anchors
from frontrank.features.search.index.relinking import refresh_stale, stale_count
from frontrank.features.search.tables import IndexState, read_state, updating_state
from frontrank.features.search.word_index import word_index
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreReadOnly
from frontrank.storage.meta import read_clock
from frontrank.storage.ranks.generations import latest

_STEP_SECONDS, _IDLE_SECONDS = 0.1, 0.5
# Changes are left to gather, since each commit empties the engine's cache, and each batch pays once
# for every distinct word in it. They gather for longer while batches are costly.
_BATCH_SECONDS, _LONGEST_BATCH_SECONDS = 1.0, 4.0
_QUIET_SECONDS = 2.0  # After so long without a change, the ranks have been published.
_FIRST_PASS_AFTER = 60.0  # So a short crawl makes only one pass over all links, at its end.


class IndexJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db = db
        self._search = settings.search
        content = settings.content
        self._without_text = content.without_full_text if content.full_text else ["*"]
        self._task: AsyncIterator[None] | None = None  # Long work that is under way.
        self._since_start = Timer()
        self._since_change = Timer()
        self._batches = Timer(max_share=0.03, max_period=_LONGEST_BATCH_SECONDS)
        self._passes, self._refreshes = Timer(max_share=0.05), Timer(max_share=0.2)
        self._pages = pages.PageIndexer(db)
        self._is_behind = True
        self._idle_at: int | None = None  # The store's clock when nothing was left to do.

    async def step(self) -> float:
        seq, deadline = (await read_clock(self._db)).seq, time.monotonic() + _STEP_SECONDS
        if seq == self._idle_at:
            return _IDLE_SECONDS
        if seq != self._since_change.version:
            self._since_change.done(seq)
        while await self._index_pages(seq) | await self._advance(urgently=False):
            if time.monotonic() >= deadline:
                return 0.0
        is_waiting = self._needs_pass(await read_state(self._db)) or await stale_count(self._db)
        if seq == self._batches.version and not is_waiting:
            self._idle_at = seq
        return _IDLE_SECONDS

    async def finish(self) -> None:
        self._task = None  # A pass starts again, with the last ranks.
        while await self._pages.index_next_changes() or await self._advance(urgently=True):
            pass

    async def _index_pages(self, seq: int) -> bool:
        """Index a batch of changed pages if one is due, and return whether more are waiting."""
        is_due = self._since_change.is_due(_QUIET_SECONDS) or self._batches.is_due(_BATCH_SECONDS)
        if self._is_behind or is_due or await self._pages.is_a_batch_waiting():
            self._batches.start()
            self._is_behind = await self._pages.index_next_changes()
            self._batches.done(seq)
        return self._is_behind

    async def _advance(self, *, urgently: bool) -> bool:
        """Take one step of a long task, or refresh stale link texts. Return whether either ran."""
        self._task = self._task or await self._next_task(urgently)
        if self._task:
            try:
                await anext(self._task)
            except StopAsyncIteration:
                self._task = None
                self._passes.done()
            return True
        if not (urgently or self._refreshes.is_due()):
            return False
        self._refreshes.start()
        had_stale = await refresh_stale(self._db)
        self._refreshes.done()
        return had_stale

    async def _next_task(self, urgently: bool) -> AsyncIterator[None] | None:
        db, search = self._db, self._search
        state = await read_state(db)
        if state.without_text != self._without_text:
            return pages.purging_texts(db, self._without_text)
        if state.copies_pending or state.copies_for != search.staff_urls:
            return pages.indexing_copies(db, search.staff_urls)
        is_quiet = self._since_change.is_due(_QUIET_SECONDS)
        is_due = self._passes.is_due() and (is_quiet or self._since_start.is_due(_FIRST_PASS_AFTER))
        may_pass = urgently or is_due or state.needs_compaction
        if self._needs_pass(state) and may_pass and await latest(db, "ranks"):
            self._passes.start()
            return deriving_anchors(db, search.staff_urls, search.anchored_urls)
        return _compacting(db) if state.needs_compaction else None

    def _needs_pass(self, state: IndexState) -> bool:
        wanted = self._search.staff_urls, self._search.anchored_urls
        return state.lacks_pass or (state.staff_urls, state.anchored_urls) != wanted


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
    while (state := await read_state(db)).needs_compaction:
        # Before the first pass the limit is 0, and this one clears what that may have written.
        for task in deriving_anchors(db, state.staff_urls, state.anchored_urls), _compacting(db):
            async for _ in task:
                pass
    if state.has_lost_pages:
        with suppress(StoreReadOnly):  # It can still be backed up as it is.
            async for _ in _compacting(db):
                pass


async def _compacting(db: Database) -> AsyncIterator[None]:
    """Compact the inverted indexes. It must be done again if link texts were yet to be erased."""
    before = await read_state(db)
    is_erased = before.erasures_in_pass == before.erasures or await latest(db, "ranks") is None
    async for _ in word_index(db).compacting():
        yield
    async with updating_state(db) as state:
        if is_erased and state.erasures == before.erasures:
            state.needs_compaction = False
        if state.edits == before.edits:
            state.has_lost_pages = False
