"""What is waiting to be requested: new URLs, those that are due again, and sitemaps."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from storage.database import Database
from storage.packing import pack_ids, unpack_ids


class Waiting(NamedTuple):
    id: int
    url: str


class Due(NamedTuple):
    id: int
    url: str
    urgency: float  # The time since its last visit, over the time that was planned.
    asked_for: int
    visited: int
    worked: int  # Its last answer that counted was a good one.
    etag: str | None
    last_modified: str | None


class DueSitemap(NamedTuple):
    url: str
    origin: str
    depth: int


# `crawl` finishes what it began; only `serve` also goes back to what has answered.
_UNFINISHED = "(due_at = 0 OR state = 'failed' OR doubted = 1 OR visited_at IS NULL)"


async def queued_by_host(db: Database) -> list[tuple[int, str, int]]:
    """(host id, origin, queued URLs) for each host that has any."""
    rows = await db.look_up(
        "SELECT host_id, origin, urls FROM counts JOIN hosts ON hosts.id = host_id"
        " WHERE state = 'queued' AND urls > 0"
    )
    return [(id, origin, count) for id, origin, count in rows]


async def first_queued(db: Database, host_id: int, limit: int) -> list[Waiting]:
    sql = "SELECT id, url FROM urls WHERE host_id = ? AND state = 'queued' ORDER BY id LIMIT ?"
    return [Waiting(*row) for row in await db.look_up(sql, host_id, limit)]


async def still_queued(db: Database, ids: list[int]) -> list[Waiting]:
    sql = "SELECT id, url FROM urls WHERE id IN (??) AND state = 'queued'"
    return [Waiting(*row) for row in await db.look_up(sql, ids)] if ids else []


async def queued_among(db: Database, ids: list[int]) -> set[int]:
    rows = await db.look_up("SELECT id FROM urls WHERE id IN (??) AND state = 'queued'", ids)
    return {id for (id,) in rows}


async def asked_for(db: Database, host_ids: list[int] | None) -> list[int]:
    rows = await db.fetch("SELECT id, host_id FROM urls WHERE due_at = 0 ORDER BY id")
    return [id for id, host_id in rows if host_ids is None or host_id in host_ids]


async def most_due(db: Database, now: float, *, revisits: bool, per_host: int) -> list[Due]:
    """Each host's most overdue URLs. When all are late, the planned proportions are kept."""
    rows = await db.fetch(
        f"""SELECT due.id, url, urgency, asked_for, visited, worked, etag, last_modified FROM (
            SELECT *, row_number() OVER (
                PARTITION BY host_id ORDER BY asked_for DESC, urgency DESC, id) AS place
            FROM (
                SELECT id, url, host_id, CAST(due_at = 0 AS INT) AS asked_for,
                    CAST(visited_at IS NOT NULL AS INT) AS visited,
                    CAST(worked_at IS NOT NULL AND state IN ('fetched', 'duplicate', 'failed',
                        'login') AS INT) AS worked,
                    CASE WHEN due_at > visited_at THEN (? - visited_at) / (due_at - visited_at)
                        ELSE 2.0 END AS urgency
                FROM urls WHERE due_at <= ? AND {"TRUE" if revisits else _UNFINISHED}
            ) AS late
        ) AS due LEFT JOIN documents ON documents.id = due.id WHERE place <= ?""",
        now,
        now,
        per_host,
    )
    return [Due(*row) for row in rows]


async def hosts_with_work(db: Database, now: float, *, revisits: bool) -> set[int]:
    rows = await db.fetch(
        "SELECT host_id FROM counts WHERE state = 'queued' AND urls > 0 UNION SELECT host_id"
        f" FROM urls WHERE due_at <= ? AND {'TRUE' if revisits else _UNFINISHED} UNION SELECT id"
        " FROM hosts JOIN sitemaps USING (origin) WHERE due_at <= ?",
        now,
        now,
    )
    return {id for (id,) in rows}


async def retry_is_due_by(db: Database, start: float, end: float) -> bool:
    sql = f"SELECT 1 FROM urls WHERE due_at > ? AND due_at <= ? AND {_UNFINISHED} LIMIT 1"
    return bool(await db.value(sql, start, end))


async def known_good(db: Database, origin: str, besides: Sequence[int]) -> list[str]:
    """Pages that worked at their last visit: the host's first, and two of its next hundreds."""
    rows = await db.fetch(
        "SELECT url FROM urls WHERE host_id = (SELECT id FROM hosts WHERE origin = ?)"
        " AND state = 'fetched' AND attempts = 0 AND NOT id IN (??) ORDER BY id LIMIT 500",
        origin,
        list(besides),
    )
    urls = [url for (url,) in rows]
    return urls[:1] + random.sample(urls[1:], min(2, len(urls[1:])))


async def add_sitemaps(db: Database, sitemaps: list[DueSitemap]) -> None:
    await db.insert("sitemaps", ("url", "origin", "depth"), sitemaps, "DO NOTHING")


async def due_sitemaps(db: Database, now: float) -> list[DueSitemap]:
    sql = "SELECT url, origin, depth FROM sitemaps WHERE due_at <= ? ORDER BY depth, url"
    return [DueSitemap(*row) for row in await db.fetch(sql, now)]


async def mark_sitemap_read(db: Database, url: str, ids: set[int], due_at: float) -> None:
    sql = "UPDATE sitemaps SET pages = ?, due_at = ? WHERE url = ?"
    await db.execute(sql, pack_ids(sorted(ids)), due_at, url)


async def listed_in_sitemaps(db: Database, only: str | None = None) -> set[int]:
    sql = "SELECT pages FROM sitemaps"
    rows = await (db.fetch(f"{sql} WHERE url = ?", only) if only else db.fetch(sql))
    return {id for (packed,) in rows for id in unpack_ids(packed or b"")}


async def delete_sitemap(db: Database, url: str) -> None:
    await db.execute("DELETE FROM sitemaps WHERE url = ?", url)
