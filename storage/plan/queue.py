"""What is waiting to be requested: new URLs, retries, and what people have asked for."""

from frontrank.storage.database import Database
from frontrank.storage.plan import hint_sources
from frontrank.storage.plan.revisits import UNFINISHED, Revisits, wanted


async def queued_by_host(db: Database) -> list[tuple[int, str, int]]:
    """Return (host id, origin, queued URLs) for each host that has any."""
    rows = await db.look_up(
        "SELECT host_id, origin, urls FROM counts JOIN hosts ON hosts.id = host_id"
        " WHERE state = 'queued' AND urls > 0"
    )
    return [(id, origin, count) for id, origin, count in rows]


async def queued_among(db: Database, ids: list[int]) -> dict[int, str]:
    """Return by id those of the URLs that are queued."""
    sql = "SELECT id, url FROM urls WHERE id IN (??) AND state = 'queued'"
    return {row[0]: row[1] for row in await db.look_up(sql, ids)} if ids else {}


async def asked_for(db: Database, host_ids: list[int] | None, limit: int = 2**31) -> list[int]:
    """Return the ids that people have asked for, the longest unvisited first."""
    rows = await db.fetch(
        "SELECT id, host_id FROM url_rows WHERE due_at = 0"
        " ORDER BY coalesce(visited_at, 0), id LIMIT ?",
        limit,
    )
    return [id for id, host_id in rows if host_ids is None or host_id in host_ids]


async def has_wanted(db: Database, now: float, revisits: Revisits, min_interval: float) -> bool:
    """Return whether any URL but a new one is to be requested."""
    sql = f"SELECT 1 FROM url_rows WHERE {wanted(now, revisits, min_interval)} LIMIT 1"
    return bool(await db.look_up(sql))


async def hosts_with_work(db: Database, now: float, revisits: Revisits) -> set[int]:
    rows = await db.fetch(
        "SELECT host_id FROM counts WHERE state = 'queued' AND urls > 0"
        f" UNION SELECT host_id FROM url_rows WHERE {wanted(now, revisits)}"
        f" UNION SELECT host_id FROM hint_sources WHERE {hint_sources.is_due(now, revisits)}"
    )
    return {id for (id,) in rows}


async def retry_is_due_by(db: Database, start: float, end: float) -> bool:
    sql = f"SELECT 1 FROM urls WHERE due_at > ? AND due_at <= ? AND {UNFINISHED} LIMIT 1"
    return bool(await db.value(sql, start, end))
