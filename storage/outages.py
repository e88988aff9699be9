"""Queries for finding out whether a host works, and for recovering from a wrong clock."""

from frontrank.storage.database import Database
from frontrank.storage.records import Entry, State

_ON_HOST = "host_id = (SELECT id FROM hosts WHERE origin = ?)"
_IS_ENTRY = f"(entry & {Entry.SEED | Entry.ADDED:d}) > 0 AND dropped = 0"
_IS_TEMPORARY = "http_status IN (302, 303, 307)"
_MOST_CANARIES, _ENOUGH_CANARIES = 200, 10
_MOST_HOLDING_PAGES = 20


async def canary_ids(db: Database, origin: str) -> list[int]:
    """Return some of a host's stored pages, the oldest first.

    The target of a temporary redirect is left out, since it may be a holding page. Files count
    only on a host without pages, since a proxy may go on serving them during an outage.
    """
    rows: list[tuple[int, int | None]] = []
    for state in (State.FETCHED, State.FAILED, State.QUEUED):  # Each may have a stored page.
        if len(rows) < _ENOUGH_CANARIES:
            found = await db.fetch(
                "SELECT id, content_hash FROM url_rows AS page JOIN documents USING (id)"
                f" WHERE {_ON_HOST} AND state = ? AND dropped = 0 AND doubted = 0 AND NOT EXISTS ("
                f" SELECT 1 FROM url_rows WHERE target_id = page.id AND {_IS_TEMPORARY})"
                " ORDER BY page.id LIMIT ?",
                origin,
                state,
                _MOST_CANARIES,
            )
            rows += [(id, content_hash) for id, content_hash in found]
    return [id for id, content_hash in rows if content_hash is not None] or [id for id, _ in rows]


async def entry_urls(db: Database, origin: str, limit: int) -> list[str]:
    """Return a host's seeds and added URLs, the latest first."""
    sql = f"SELECT url FROM urls WHERE {_ON_HOST} AND {_IS_ENTRY} ORDER BY id DESC LIMIT ?"
    return [url for (url,) in await db.fetch(sql, origin, limit)]


async def failed_urls(db: Database, origin: str, limit: int) -> dict[int, str]:
    """Return by id a host's URLs that failed or wanted a sign-in, the longest waiting first."""
    rows = await db.fetch(
        f"SELECT id, url FROM urls WHERE {_ON_HOST} AND state IN ('failed', 'login')"
        " AND due_at > 0 ORDER BY visited_at, id LIMIT ?",
        origin,
        limit,
    )
    return {row[0]: row[1] for row in rows}


async def suspect_urls(db: Database, origin: str, limit: int) -> list[int]:
    """Return the soft 404s and temporary redirects found since robots.txt was last read.

    If an outage had begun by then, its holding page was taken for the host's page for missing URLs.
    """
    rows = await db.fetch(
        "SELECT url_rows.id FROM url_rows JOIN hosts ON hosts.id = host_id WHERE origin = ?"
        " AND (state = 'dead' AND http_status < 400 AND broken_at >= robots_at"
        f" OR state = 'redirect' AND {_IS_TEMPORARY} AND first_visited_at >= robots_at) LIMIT ?",
        origin,
        limit,
    )
    return [id for (id,) in rows]


async def unconfirmed_urls(db: Database, now: float, first_delay: float) -> list[int]:
    """Return the URLs of hosts that may only have shown a holding page, if a revisit is due.

    Such a host has one page, or a few that have one title and no links. A revisit is due when a
    URL has gone unvisited for longer than its visits had spanned before.
    """
    rows = await db.look_up(
        """SELECT id FROM url_rows WHERE host_id IN (
            SELECT host_id FROM url_rows JOIN documents USING (id) LEFT JOIN out_links USING (id)
            WHERE state = 'fetched' AND host_id IN (
                SELECT host_id FROM counts WHERE state IN ('fetched', 'queued', 'duplicate')
                GROUP BY host_id HAVING sum(urls) BETWEEN 1 AND ?)
            GROUP BY host_id
            HAVING count(*) = 1 OR (min(title) = max(title) AND count(targets) = 0)
        ) AND state IN ('fetched', 'duplicate', 'redirect') AND dropped = 0 AND due_at > ?
        AND ? - visited_at > visited_at - first_visited_at + ?""",
        *(_MOST_HOLDING_PAGES, now, now, first_delay),
    )
    return [id for (id,) in rows]


async def visited_after(db: Database, time: float) -> list[int]:
    sql = "SELECT id FROM url_rows WHERE visited_at > ? OR orphaned_at > ?"
    return [id for (id,) in await db.fetch(sql, time, time)]


async def reset_future_times(db: Database, now: float, *, robots_as_of: float) -> None:
    """Have robots.txt and all sources of hints read again, and delete reports from the future."""
    await db.execute("UPDATE hosts SET robots_at = ? WHERE robots_at > ?", robots_as_of, now)
    await db.execute("UPDATE hint_sources SET due_at = 0 WHERE due_at IS NOT NULL")
    await db.execute("UPDATE hint_sources SET read_at = ? WHERE read_at > ?", now, now)
    await db.execute("DELETE FROM samples WHERE at > ?", now)
    await db.execute("DELETE FROM engines WHERE beat_at > ?", now)
