"""URLs that can no longer be reached from any seed, sitemap or added URL."""

import time

import numpy as np

from config.settings import Settings
from frontrank._ranking.mirror import NO_TARGET, Mirror
from ranker.graph import Mask, offsets
from ranker.rows import spans
from storage import feed
from storage.database import Database
from storage.documents import all_packed_links
from storage.ledger import editing
from storage.records import WITH_LINKS, Dropped, State, UrlRow

_REASON = "nothing links to it any more"
_STEP = 20_000


class OrphanJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings, self._mirror = db, settings, Mirror(settings.rank)
        self._marked_at = -1

    async def step(self) -> float:
        start = time.process_time()
        await self._mirror.follow(self._db)
        if self._marked_at != self._mirror.changes:
            await mark_orphans(self._db, self._mirror, time.time())
            self._marked_at = self._mirror.changes
        await drop_orphans(self._db, time.time() - self._settings.recrawl.orphans_leave_after)
        return max(self._settings.priority.publish_every, 50 * (time.process_time() - start))

    async def finish(self) -> None:
        """Nothing here is urgent."""


async def mark_orphans(db: Database, mirror: Mirror, now: float) -> None:
    """Mark those that have lost their last link, and take back those that have got one again."""
    reached, marked = await _reachable(db, mirror), await feed.orphan_times(db)
    lost = set(np.flatnonzero(~reached).tolist())
    news = sorted(lost.symmetric_difference(id for id in marked if id < len(reached)))
    for start in range(0, len(news), _STEP):
        async with editing(db) as ledger:
            for row in await ledger.load(news[start : start + _STEP]):
                row.orphaned_at = now if row.id in lost else None
                if row.id not in lost and row.dropped == Dropped.AS_ORPHAN:
                    _take_back(row, now)


async def drop_orphans(db: Database, orphaned_before: float) -> None:
    while ids := await feed.orphans_since_before(db, orphaned_before, _STEP):
        async with editing(db) as ledger:
            for row in await ledger.load(ids):
                row.dropped, row.due_at = Dropped.AS_ORPHAN, None
                if row.state is State.QUEUED:
                    row.state, row.reason = State.SKIPPED, _REASON


def _take_back(row: UrlRow, now: float) -> None:
    row.dropped = Dropped.NO
    if row.reason == _REASON:
        row.state, row.reason = State.QUEUED, None
    elif row.visited_at is not None:
        row.due_at = now


async def _reachable(db: Database, mirror: Mirror) -> Mask:
    """Over the links as linked: a duplicate's links count here, since the crawl follows them."""
    size = mirror.live.size
    lengths, packed = np.zeros(size, np.int32), bytearray()
    has_links = mirror.is_in(State.DUPLICATE, *WITH_LINKS)
    async for rows in all_packed_links(db):
        for id, blob in rows:
            if id < size and has_links[id]:
                lengths[id] = len(blob) // 4
                packed += blob
    starts, targets = offsets(lengths), np.frombuffer(packed, "<i4")
    canonicals = np.full(size, NO_TARGET, np.int32)
    for id, canonical_id in await feed.canonical_links(db):
        if id < size:
            canonicals[id] = canonical_id
    reached = mirror.entries > 0
    waiting = [np.flatnonzero(reached)]
    while waiting:
        pages = waiting.pop()
        linked = targets[spans(starts[pages], lengths[pages])]
        found = np.concatenate([linked, mirror.targets[pages], canonicals[pages]])
        found = found[(found != NO_TARGET) & (found < size)]  # The store may be ahead of us.
        found = np.unique(found[~reached[found]])
        reached[found] = True
        waiting += [found[start : start + _STEP] for start in range(0, len(found), _STEP)]
    return reached
