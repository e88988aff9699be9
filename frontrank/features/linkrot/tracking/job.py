"""The background job that stores what has broken and what has been mended."""

import time

from frontrank.config.settings import Settings
from frontrank.features.linkrot.tracking import sql as dead_links
from frontrank.features.linkrot.tracking.backfill import earlier_mending
from frontrank.features.linkrot.tracking.review import Review
from frontrank.features.linkrot.tracking.sql import Difference, Mark
from frontrank.storage.database import Database
from frontrank.storage.feed import current_cursor

_SHORTEST_REST, _LONGEST_REST = 1.0, 60.0
_SHARE_OF_THE_TIME = 0.02


async def track_links(db: Database, settings: Settings, now: float) -> None:
    """It takes no snapshot: a row that changes meanwhile is past the new mark, and comes again."""
    mark, cursor = await dead_links.read_mark(db), await current_cursor(db)
    review, version, has_news = Review(db, settings.rank, mark, now), mark.version, False
    async for difference in review.differences():
        has_news = True
        if any(difference):
            await dead_links.apply(db, difference)
            version = mark.version + 1
    if has_news:
        earlier = Difference([], [], await earlier_mending(db, settings.rank, mark))
        async with db.transaction():
            await dead_links.apply(db, earlier)
            statuses = settings.rank.penalty_statuses
            await dead_links.save_mark(db, Mark(cursor.seq, cursor.size, now, statuses, version))


class DeadLinkJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings, self._seq = db, settings, -1

    async def step(self) -> float:
        """Readers do not wait for it, so it yields to a busy crawl."""
        start = time.process_time()
        if (seq := (await current_cursor(self._db)).seq) != self._seq:
            await self.finish()
            self._seq = seq
        rest = (time.process_time() - start) / _SHARE_OF_THE_TIME
        return min(max(rest, _SHORTEST_REST), _LONGEST_REST)

    async def finish(self) -> None:
        await track_links(self._db, self._settings, time.time())


async def fill_after_upgrade(db: Database) -> None:
    if (await dead_links.read_mark(db)).at is None:
        await track_links(db, Settings(), time.time())
