"""Queries for the URLs that nothing leads to any more, and for hosts that have moved."""

from collections.abc import AsyncIterator, Sequence

from frontrank.storage.database import Database, Row
from frontrank.storage.records import Cause, Dropped, Entry

_BATCH = 20_000


async def outgoing(db: Database, size: int) -> AsyncIterator[Sequence[Row]]:
    """Yield (id, entry, target id, canonical id, packed links, notes) in batches, in order of id.

    URLs that have none of these are left out. A duplicate's links count, as the crawl follows them.
    """
    is_followed = "state IN ('fetched', 'duplicate', 'failed', 'queued')"
    has_urls = """(notes LIKE '%"images"%' OR notes LIKE '%"entry_points"%')"""
    sql = (
        "SELECT url_rows.id, entry, coalesce(target_id, -1), coalesce(canonical_id, -1),"
        f" CASE WHEN {is_followed} THEN targets END,"
        f" CASE WHEN {is_followed} AND {has_urls} THEN notes END"
        " FROM url_rows LEFT JOIN documents USING (id) LEFT JOIN out_links USING (id)"
        " WHERE url_rows.id >= ? AND url_rows.id < ?"
        " AND (entry > 0 OR target_id IS NOT NULL OR documents.id IS NOT NULL) ORDER BY url_rows.id"
    )
    for start in range(0, size, _BATCH):
        yield await db.fetch(sql, start, min(start + _BATCH, size))


async def orphan_ids(db: Database) -> set[int]:
    return {id for (id,) in await db.fetch("SELECT id FROM url_rows WHERE orphaned_at IS NOT NULL")}


async def orphans_to_leave(db: Database, before: float) -> list[int]:
    sql = "SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = 0"
    return [id for (id,) in await db.fetch(sql, before)]


async def orphans_to_expire(db: Database, before: float, limit: int) -> list[int]:
    sql = (
        f"SELECT id FROM url_rows WHERE orphaned_at <= ? AND dropped = {Dropped.AS_ORPHAN:d}"
        f" AND (worked_at IS NOT NULL OR coalesce(cause, 0) <> {Cause.ORPHANED:d}) LIMIT ?"
    )
    return [id for (id,) in await db.fetch(sql, before, limit)]


async def moved_to(db: Database, host_id: int) -> tuple[str, int] | None:
    """Return the outside host to which most of a host's seeds and former pages redirect.

    The second value is how many do.
    """
    rows = await db.fetch(
        "SELECT name, count(*) FROM url_rows AS source"
        " JOIN url_rows AS target ON target.id = source.target_id"
        " JOIN hosts ON hosts.id = target.host_id"
        " WHERE source.host_id = ? AND source.state = 'redirect' AND target.state = 'external'"
        f" AND (source.worked_at IS NOT NULL OR (source.entry & {Entry.SEED:d}) > 0)"
        " GROUP BY name ORDER BY count(*) DESC, name LIMIT 1",
        host_id,
    )
    return (rows[0][0], rows[0][1]) if rows else None
