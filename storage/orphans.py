"""What is read to find the URLs that nothing leads to any more."""

from collections.abc import AsyncIterator, Sequence

from frontrank.storage.database import Database, Row
from frontrank.storage.records import Cause, Dropped

_BATCH = 20_000


async def ways_on(db: Database, size: int) -> AsyncIterator[Sequence[Row]]:
    """(id, entry, target id, canonical id, packed links) of those that have any, in order of id.

    A duplicate's links count here, since the crawl follows them.
    """
    sql = (
        "SELECT url_rows.id, entry, coalesce(target_id, -1), coalesce(canonical_id, -1),"
        " CASE WHEN state IN ('fetched', 'duplicate', 'failed', 'login', 'queued') THEN targets END"
        " FROM url_rows LEFT JOIN documents USING (id) LEFT JOIN out_links USING (id)"
        " WHERE url_rows.id >= ? AND url_rows.id < ?"
        " AND (entry > 0 OR target_id IS NOT NULL OR documents.id IS NOT NULL) ORDER BY url_rows.id"
    )
    for start in range(0, size, _BATCH):
        yield await db.fetch(sql, start, min(start + _BATCH, size))


async def orphan_ids(db: Database) -> set[int]:
    return {id for (id,) in await db.fetch("SELECT id FROM url_rows WHERE orphaned_at IS NOT NULL")}


async def orphans_to_leave(db: Database, before: float, limit: int) -> list[int]:
    sql = "SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = 0 LIMIT ?"
    return [id for (id,) in await db.fetch(sql, before, limit)]


async def orphans_to_expire(db: Database, before: float, limit: int) -> list[int]:
    sql = (
        f"SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = {Dropped.AS_ORPHAN:d}"
        f" AND (worked_at IS NOT NULL OR coalesce(cause, 0) <> {Cause.ORPHANED:d}) LIMIT ?"
    )
    return [id for (id,) in await db.fetch(sql, before, limit)]
