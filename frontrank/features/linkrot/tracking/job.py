"""The background job that stores which links have broken, and which have been fixed."""

import time

from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.features.linkrot.tracking import sql
from frontrank.features.linkrot.tracking.comparison import TableComparison
from frontrank.storage.database import Database
from frontrank.storage.ranks.graph_changes import current_cursor


async def track_links(db: Database, settings: Settings, now: float) -> None:
    """Bring the table of dead links up to date.

    No snapshot is needed: a row that changes meanwhile is past the new checkpoint, and comes again.
    """
    last, cursor = await sql.read_checkpoint(db), await current_cursor(db)
    async for difference in TableComparison(db, settings.rank, last, now).differences():
        if any(difference):
            await sql.apply(db, difference)
    statuses = settings.rank.penalty_statuses
    if (cursor.seq, statuses) != (last.seq, list(last.statuses)):
        await sql.update_checkpoint(db, seq=cursor.seq, size=cursor.size, at=now, statuses=statuses)


async def fill_after_upgrade(db: Database) -> None:
    """Fill the table of a store that had none. The next run applies the user's settings."""
    if (await sql.read_checkpoint(db)).at is None:
        await track_links(db, Settings(), time.time())


class DeadLinkJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._timer = Timer(max_share=0.02, max_period=60)  # Queries do not wait for this job.

    async def step(self) -> float:
        seq = (await current_cursor(self._db)).seq
        if seq != self._timer.version and self._timer.is_due():
            self._timer.start()
            await self.finish()
            self._timer.done(seq)
        return 1.0

    async def finish(self) -> None:
        await track_links(self._db, self._settings, time.time())
