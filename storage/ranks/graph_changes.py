"""What the ranking daemon reads to keep its replica of the link graph up to date."""

from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from frontrank.storage.database import Database, Row

BATCH = 20_000


class Cursor(NamedTuple):
    """A moment in the store's life. The default is the moment before anything was in it."""

    seq: int = 0
    size: int = 0


async def current_cursor(db: Database) -> Cursor:
    sql = "SELECT seq, (SELECT coalesce(max(id) + 1, 0) FROM urls) FROM clock"
    return Cursor(*(await db.fetch(sql))[0])


async def found_between(db: Database, start: int, end: int) -> AsyncIterator[Sequence[Row]]:
    """Yield (id, state, dropped, entry, host_id, whether it is a host's root, url), by id."""
    sql = (
        "SELECT id, state, dropped, entry, host_id, substr(path, 1, 2) IN ('/', '/?'), url"
        " FROM urls WHERE id >= ? AND id < ? ORDER BY id"
    )
    for first in range(start, end, BATCH):
        yield await db.fetch(sql, first, min(first + BATCH, end))


async def changed_between(db: Database, start: Cursor, end: Cursor) -> AsyncIterator[Sequence[Row]]:
    """Yield (id, state, http_status, dropped, entry, target_id, packed links, seq), by seq."""
    # The outer query reads each batch in the order of the tables, which is a third quicker.
    sql = (
        "SELECT id, state, http_status, dropped, entry, target_id, targets, seq"
        " FROM url_rows LEFT JOIN out_links USING (id) WHERE id IN"
        " (SELECT id FROM url_rows WHERE seq IS NOT NULL AND (seq, id) > (?, ?) AND seq <= ?"
        f" ORDER BY seq, id LIMIT {BATCH}) ORDER BY seq, id"
    )
    after = start.seq, 2**31
    while rows := await db.fetch(sql, *after, end.seq):
        yield rows
        if len(rows) < BATCH:
            return
        after = rows[-1][-1], rows[-1][0]


async def ids_changed_since(db: Database, seq: int, limit: int | None) -> list[int]:
    sql = "SELECT id FROM url_rows WHERE seq > ?" + ("" if limit is None else f" LIMIT {limit:d}")
    return await db.column(sql, seq)


async def link_rows(db: Database, ids: Sequence[int]) -> Sequence[Row]:
    """Return (id, state, dropped, target_id, packed links or None)."""
    sql = (
        "SELECT url_rows.id, state, dropped, target_id, targets"
        " FROM url_rows LEFT JOIN out_links ON out_links.id = url_rows.id WHERE url_rows.id IN (??)"
    )
    return await db.fetch(sql, list(ids)) if ids else []
