"""URLs that can no longer be reached from any seed, sitemap or added URL: marked, then taken out
of the graph, and in the end deleted but for their address."""

import time

import numpy as np

from frontrank.config.settings import Settings
from frontrank.crawler.engine.duplicates import erase_pages
from frontrank.crawler.lifecycle import url as lifecycle
from frontrank.ranker.graph.compact import Mask, offsets
from frontrank.ranker.graph.rows import spans
from frontrank.storage import orphans
from frontrank.storage.database import Database
from frontrank.storage.ledger import editing
from frontrank.storage.meta import read_clock
from frontrank.storage.urls import url_count

_STEP = 5000
_REST_FOR_EACH_URL = 0.01  # Seconds. A pass reads all links, and days go by before it matters.


class OrphanJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._marked_at = -1  # By the store's clock.

    async def step(self) -> float:
        every, recrawl = self._settings.priority.publish_every, self._settings.recrawl
        await self.finish()
        rest = min(_REST_FOR_EACH_URL * await url_count(self._db), recrawl.orphans_leave_after / 4)
        return max(every, rest)

    async def finish(self) -> None:
        db, recrawl, now = self._db, self._settings.recrawl, time.time()
        if (seq := (await read_clock(db)).seq) != self._marked_at:
            await mark_orphans(db, now)
            self._marked_at = seq
        left_before = now - recrawl.orphans_leave_after
        while ids := await orphans.orphans_to_leave(db, left_before, _STEP):
            async with editing(db) as ledger:
                for row in await ledger.load(ids):
                    lifecycle.leave(row)
        while ids := await orphans.orphans_to_expire(db, left_before - recrawl.delete_after, _STEP):
            async with editing(db) as ledger:
                rows = await ledger.load(ids)
                for row in rows:
                    lifecycle.expire(row)
                await erase_pages(ledger, [row.id for row in rows if row.dropped])


async def mark_orphans(db: Database, now: float) -> None:
    """Mark those that have lost their last link, and take back those that have got one again."""
    reached, marked = await _reachable(db), await orphans.orphan_ids(db)
    lost = set(np.flatnonzero(~reached).tolist())
    news = sorted(lost.symmetric_difference(id for id in marked if id < len(reached)))
    for start in range(0, len(news), _STEP):
        async with editing(db) as ledger:
            for row in await ledger.load(news[start : start + _STEP]):
                (lifecycle.orphan if row.id in lost else lifecycle.relink)(row, now)


async def _reachable(db: Database) -> Mask:
    size = await url_count(db)
    reached, onward = np.zeros(size, np.bool_), np.full((size, 2), -1, np.int32)
    lengths, packed = np.zeros(size, np.int32), bytearray()
    async for rows in orphans.ways_on(db, size):
        if rows:
            ids = [row[0] for row in rows]
            reached[ids] = [row[1] > 0 for row in rows]
            onward[ids] = [row[2:4] for row in rows]
            lengths[ids] = [len(row[4] or b"") // 4 for row in rows]
            packed += b"".join(row[4] or b"" for row in rows)
    starts, targets = offsets(lengths), np.frombuffer(packed, "<i4")
    waiting = [np.flatnonzero(reached)]
    while waiting:
        pages = waiting.pop()
        found = np.concatenate([targets[spans(starts[pages], lengths[pages])], *onward[pages].T])
        found = found[(found >= 0) & (found < size)]  # The store may be ahead of us.
        found = np.unique(found[~reached[found]])
        reached[found] = True
        waiting += [found[start : start + _STEP] for start in range(0, len(found), _STEP)]
    return reached
