"""The job that keeps the index up to date, in transactions short enough to let the crawl write."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.features.search.index import pages
from frontrank.features.search.index.anchors import derive_anchors, stale_count
from frontrank.features.search.tables import IndexSettings, read_state, updating_state
from frontrank.features.search.word_index import word_index
from frontrank.service.jobs import Job
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreReadOnly
from frontrank.storage.meta import read_clock
from frontrank.storage.ranks.generations import latest

_IDLE_SECONDS = 0.5
# Changes are left to gather, since each commit empties the engine's cache, and each batch pays once
# for every distinct word in it.
_BATCH_SECONDS = 1.5
_QUIET_SECONDS = 2.0  # After so long without a change, the ranks have been published.
_BUSY_PASS_EVERY = 60.0  # So a short crawl makes only one pass over all links, at its end.


class IndexJob(Job):
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._pages = db, pages.PageIndexer(db)
        search, content = settings.search, settings.content
        self._wanted = IndexSettings(
            staff_urls=search.staff_urls,
            anchored_urls=search.anchored_urls,
            without_text=content.without_full_text if content.full_text else ["*"],
        )
        self._since_change = Timer()
        self._passes, self._refreshes = Timer(max_share=0.05), Timer(max_share=0.2)
        self._idle_at: int | None = None  # The store's clock when nothing was left to do.

    async def step(self) -> float:
        if (seq := (await read_clock(self._db)).seq) == self._idle_at:
            return _IDLE_SECONDS
        if seq != self._since_change.version:
            self._since_change.done(seq)
        is_behind = await self._pages.index_next_changes()
        has_ranks = await latest(self._db, "ranks")  # First, since they may come at any moment.
        upkeep = asyncio.create_task(self._upkeep(urgently=False))
        try:  # Upkeep may take minutes on a large crawl, so new pages are indexed meanwhile.
            while upkeep not in (await asyncio.wait([upkeep], timeout=_IDLE_SECONDS))[0]:
                await self._pages.index_next_changes()
        finally:
            upkeep.cancel()
            await asyncio.wait([upkeep])
        if not (upkeep.result() or is_behind) and has_ranks:
            self._idle_at = seq
        return 0.0 if is_behind else _BATCH_SECONDS

    async def finish(self) -> None:
        while await self._pages.index_next_changes() or await self._upkeep(urgently=True):
            pass

    async def _upkeep(self, *, urgently: bool) -> bool:
        """Apply new settings, finish an erasure, and derive link texts if that is due.

        Return whether any link texts were out of date. They cannot be derived without ranks.
        """
        db, state = self._db, await read_state(self._db)
        if state.is_applying_settings or state.settings != self._wanted:
            await pages.apply_settings(db, self._wanted)
        if (await read_state(db)).needs_erasing:
            await finish_erasing(db)
        needs_pass = (await read_state(db)).needs_pass
        if not ((needs_pass or await stale_count(db)) and await latest(db, "ranks")):
            return False
        timer = self._passes if needs_pass else self._refreshes
        should_wait = needs_pass and not self._since_change.is_due(_QUIET_SECONDS)
        if urgently or timer.is_due(_BUSY_PASS_EVERY if should_wait else 0):
            timer.start()
            await derive_anchors(db)
            timer.done()
        return True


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
    while (before := await read_state(db)).needs_erasing:
        await derive_anchors(db)
        await _compact(db)
        async with updating_state(db) as state:
            if state.epoch == before.epoch:  # An erasure meanwhile calls for both again.
                state.needs_erasing = False
    if before.has_lost_pages:
        with suppress(StoreReadOnly):  # It can still be backed up as it is.
            await _compact(db)


async def _compact(db: Database) -> None:
    before = await read_state(db)
    await word_index(db).compact()
    async with updating_state(db) as state:
        if state.edits == before.edits:
            state.has_lost_pages = False
