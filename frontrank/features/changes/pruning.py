"""Prune the log and the earlier versions of pages, and repair their times after a wrong clock."""

import time

from frontrank.service.jobs import Job
from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta

_PERIOD = 600.0
_DAY = 86400.0
_CLOCK_SKEW = 3600.0  # Machines that share a store may disagree by this much.
# A longer gap between two prunings may be a wrong clock. It is accepted once it has lasted.
_LONGEST_GAP, _CONFIRMED_AFTER = 120 * _DAY, 2 * _DAY
_CLOCK = "pruning_clock"


class PruneJob(Job):
    async def step(self) -> float:
        db, now = self._db, time.time()
        await _redate_the_future(db, now)
        if await events.prune(db, await _trusted_time(db, now) - self._settings.changes.keep):
            return 0.0
        names = await db.column("SELECT name FROM feeds")
        for name in set(names) - {feed.name for feed in self._settings.feeds}:
            await db.execute("DELETE FROM feed_retries WHERE feed = ?", name)
            await db.execute("DELETE FROM feeds WHERE name = ?", name)
        return _PERIOD

    async def finish(self) -> None:
        while not await self.step():
            pass


async def _trusted_time(db: Database, now: float) -> float:
    """Return the present, or the time before the clock jumped ahead, until the jump has lasted."""
    trusted, jumped_at = saved = await get_meta(db, _CLOCK, [0.0, None])
    has_jumped = trusted and now - trusted > _LONGEST_GAP
    jumped_at = min(jumped_at or now, now) if has_jumped else None
    if jumped_at and now - jumped_at >= _CONFIRMED_AFTER:
        jumped_at = None
    if not jumped_at and abs(now - trusted) > _DAY:  # So an idle daemon seldom writes.
        trusted = now
    if [trusted, jumped_at] != saved:
        await set_meta(db, _CLOCK, [trusted, jumped_at])
    return float(trusted) if jumped_at else now


async def _redate_the_future(db: Database, now: float) -> None:
    """Give what was logged under a clock that was ahead a time between its neighbours'."""
    future = now + _CLOCK_SKEW
    sql = "SELECT min(batch), max(batch) FROM event_batches WHERE at > ?"
    [(first, last)] = await db.fetch(sql, future)
    if first is None:
        return
    sql = "SELECT at FROM event_batches WHERE batch = ?"
    after = await db.value(sql, last + 1) or now
    at = ((await db.value(sql, first - 1) or after) + after) / 2
    async with db.transaction():
        for table in ("event_batches", "events"):
            sql = f"UPDATE {table} SET at = ? WHERE batch >= ? AND at > ?"
            await db.execute(sql, at, first, future)
        # Each version keeps a time of its own, in the same order, since that is part of its key.
        await db.execute(
            "UPDATE page_versions SET replaced_at = ? + (replaced_at - ?) / 1e6"
            " WHERE replaced_at > ?",
            at,
            future,
            future,
        )
