"""What is waiting to be requested: new URLs, those that are due again, and sitemaps."""

import math
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.packing import pack_ids, unpack_ids
from frontrank.storage.records import Entry


class Waiting(NamedTuple):
    id: int
    url: str


class Due(NamedTuple):
    id: int
    url: str
    urgency: float  # `revisits.urgency`; if it was asked for, the time since its last visit.
    asked_for: int
    visited: int
    etag: str | None  # Only if its last answer that counted was a good one, as is the next.
    last_modified: str | None


class Revisits(NamedTuple):
    """Which URLs that have answered are wanted again. By default none is."""

    due_by: float = -1.0
    visited_before: float = math.inf


class DueSitemap(NamedTuple):
    url: str
    origin: str
    depth: int


IS_BROKEN = "state IN ('dead', 'forbidden', 'login')"
# Every run finishes what earlier ones began. Only revisits go back to what has answered.
_UNFINISHED = "(due_at = 0 OR state = 'failed' OR doubted = 1 OR visited_at IS NULL)"
_WANTED = f"due_at <= ? AND (due_at <= ? AND {_UNFINISHED} OR due_at <= ? AND visited_at < ?)"


def _wanted(now: float, revisits: Revisits) -> tuple[float, ...]:
    return max(now, revisits.due_by), now, *revisits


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


async def asked_for(db: Database, host_ids: list[int] | None, limit: int = 2**31) -> list[int]:
    """The longest unvisited first, so that a budget goes round them."""
    rows = await db.fetch(
        "SELECT id, host_id FROM url_rows WHERE due_at = 0"
        " ORDER BY coalesce(visited_at, 0), id LIMIT ?",
        limit,
    )
    return [id for id, host_id in rows if host_ids is None or host_id in host_ids]


async def most_due(
    db: Database, now: float, revisits: Revisits, *, per_host: int, usual: float
) -> list[Due]:
    """Each host's most urgent URLs. `usual` is the interval of an average page."""
    if not await db.look_up(f"SELECT 1 FROM urls WHERE {_WANTED} LIMIT 1", *_wanted(now, revisits)):
        return []
    rows = await db.fetch(
        f"""SELECT due.id, url, urgency, asked_for, visited,
            CASE WHEN worked THEN etag END, CASE WHEN worked THEN last_modified END
        FROM (
            SELECT *, row_number() OVER (
                PARTITION BY host_id ORDER BY asked_for DESC, urgency DESC, id) AS place
            FROM (
                SELECT id, host_id, CAST(due_at = 0 AS INT) AS asked_for,
                    CAST(visited_at IS NOT NULL AS INT) AS visited,
                    due_at > 0 AND worked_at IS NOT NULL
                        AND state IN ('fetched', 'duplicate', 'failed', 'login') AS worked,
                    CASE WHEN due_at = 0 THEN coalesce(? - visited_at, 1e18)
                        WHEN {IS_BROKEN} AND due_at - visited_at < ? THEN (? - visited_at) / ?
                        WHEN due_at > visited_at THEN (? - visited_at) / (due_at - visited_at)
                        ELSE 2.0 END AS urgency
                FROM url_rows WHERE {_WANTED}
            ) AS late
        ) AS due JOIN urls ON urls.id = due.id LEFT JOIN documents ON documents.id = due.id
        WHERE place <= ?""",
        *(now, usual, now, usual, now),
        *_wanted(now, revisits),
        per_host,
    )
    return [Due(*row) for row in rows]


async def hosts_with_work(db: Database, now: float, revisits: Revisits) -> set[int]:
    rows = await db.fetch(
        "SELECT host_id FROM counts WHERE state = 'queued' AND urls > 0"
        f" UNION SELECT host_id FROM urls WHERE {_WANTED}"
        " UNION SELECT id FROM hosts JOIN sitemaps USING (origin) WHERE due_at <= ?",
        *_wanted(now, revisits),
        now,
    )
    return {id for (id,) in rows}


async def retry_is_due_by(db: Database, start: float, end: float) -> bool:
    sql = f"SELECT 1 FROM urls WHERE due_at > ? AND due_at <= ? AND {_UNFINISHED} LIMIT 1"
    return bool(await db.value(sql, start, end))


_ON_HOST = "host_id = (SELECT id FROM hosts WHERE origin = ?)"


async def known_good(db: Database, origin: str) -> list[int]:
    """Some of a host's pages that worked at their last visit; first those whose text is read."""
    rows = await db.fetch(
        f"SELECT id FROM (SELECT id FROM url_rows WHERE {_ON_HOST}"
        " AND state IN ('fetched', 'queued') AND worked_at IS NOT NULL AND attempts = 0"
        " AND dropped = 0 ORDER BY id LIMIT 500) AS good"
        " JOIN documents USING (id) ORDER BY content_hash IS NULL, id",
        origin,
    )
    return [id for (id,) in rows]


async def entry_points(db: Database, origin: str, limit: int) -> list[str]:
    """A host's seeds and added URLs, the latest first."""
    rows = await db.fetch(
        f"SELECT url FROM urls WHERE {_ON_HOST} AND (entry & {Entry.SEED | Entry.ADDED:d}) > 0"
        " AND dropped = 0 ORDER BY id DESC LIMIT ?",
        origin,
        limit,
    )
    return [url for (url,) in rows]


async def failed_on(db: Database, origin: str, limit: int) -> list[int]:
    """Those that have waited longest come first."""
    rows = await db.fetch(
        f"SELECT id FROM url_rows WHERE {_ON_HOST} AND state IN ('failed', 'login')"
        " AND due_at > 0 ORDER BY visited_at, id LIMIT ?",
        origin,
        limit,
    )
    return [id for (id,) in rows]


async def visited_after(db: Database, time: float) -> list[int]:
    sql = "SELECT id FROM url_rows WHERE visited_at > ? OR orphaned_at > ?"
    return [id for (id,) in await db.fetch(sql, time, time)]


async def add_sitemaps(db: Database, sitemaps: list[DueSitemap]) -> None:
    await db.insert("sitemaps", ("url", "origin", "depth"), sitemaps, "DO NOTHING")


async def hosts_with_due_sitemaps(db: Database, now: float) -> list[str]:
    rows = await db.look_up("SELECT origin FROM sitemaps WHERE due_at <= ?", now)
    return sorted({origin for (origin,) in rows})


async def due_sitemaps(db: Database, origin: str, now: float) -> list[DueSitemap]:
    sql = "SELECT url, origin, depth FROM sitemaps WHERE origin = ? AND due_at <= ?"
    return [DueSitemap(*row) for row in await db.look_up(f"{sql} ORDER BY depth, url", origin, now)]


async def expire_sitemaps_after(db: Database, time: float) -> None:
    await db.execute("UPDATE sitemaps SET due_at = 0 WHERE due_at > ?", time)


async def mark_sitemap_read(db: Database, url: str, ids: set[int], due_at: float) -> None:
    sql = "UPDATE sitemaps SET pages = ?, due_at = ? WHERE url = ?"
    await db.execute(sql, pack_ids(sorted(ids)), due_at, url)


async def listed_in_sitemaps(db: Database, only: str | None = None) -> set[int]:
    sql = "SELECT pages FROM sitemaps"
    rows = await (db.fetch(f"{sql} WHERE url = ?", only) if only else db.fetch(sql))
    return {id for (packed,) in rows for id in unpack_ids(packed or b"")}


async def delete_sitemap(db: Database, url: str) -> None:
    await db.execute("DELETE FROM sitemaps WHERE url = ?", url)
