"""The table of the links that are broken now, their events in the log, and what keeps both true."""

from collections.abc import AsyncIterator, Collection, Sequence
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.storage import events
from frontrank.storage.database import Database, Row
from frontrank.storage.events import Event
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.records import BROKEN, Dropped, State, UrlRow
from frontrank.storage.urls import rows_where

_STEP = 20_000


class Flag(IntEnum):
    """Bits of a link's `flags`, and of its events' `detail`."""

    FORBIDDEN = 1
    UNSURE = 2  # It now leads to a URL that is queued or failing: neither broken nor mended.
    WORKS = 4  # A mended link has this, the next, or neither if it was taken out.
    REDIRECTS = 8


class DeadLink(NamedTuple):
    page_id: int
    linked_id: int
    target_id: int
    flags: int
    broken_at: float


class Difference(NamedTuple):
    """Between the table and the crawl."""

    removed: list[DeadLink]
    added: list[DeadLink]  # A link that changes is in both lists.
    events: list[Event]


class Mark(NamedTuple):
    """The moment for which the table is true."""

    seq: int = 0
    size: int = 0
    at: float | None = None  # None until it is first filled.
    statuses: Sequence[int] = ()  # Those that counted as broken.
    version: int = 0  # Grows when the table changes.


class LinkingPage(NamedTuple):
    id: int
    state: str
    dropped: int
    visited_at: float | None
    twin_of: int | None  # The page with the same bytes that it is a duplicate of.
    links: bytes


async def read_mark(db: Database) -> Mark:
    return Mark(*await get_meta(db, "dead_links", ()))


async def save_mark(db: Database, mark: Mark) -> None:
    await set_meta(db, "dead_links", mark)


async def apply(db: Database, difference: Difference) -> None:
    removed: dict[int, list[int]] = {}
    for link in difference.removed:
        removed.setdefault(link.linked_id, []).append(link.page_id)
    async with db.transaction():
        for linked, pages in removed.items():
            sql = "DELETE FROM dead_links WHERE linked_id = ? AND page_id IN (??)"
            await db.execute(sql, linked, pages)
        await db.upsert("dead_links", DeadLink._fields, difference.added, keys=2)
        if difference.events:
            await events.append(db, difference.events)


async def all_links(db: Database, since: float | None) -> NDArray[np.int64]:
    """A row of page, linked URL, target and flags for each."""
    source = "dead_links WHERE broken_at >= ?"
    return await _matrix(db, DeadLink._fields[:4], source, since or 0.0)


async def link_events(db: Database, since: float, kinds: Collection[int]) -> NDArray[np.int64]:
    """A row of page, linked URL, target, flags, kind, time and time of breaking for each."""
    columns = ["url_id", "target_id", "coalesce(end_id, target_id)", "detail", "kind"]
    columns += [f"CAST({time} AS BIGINT)" for time in ("at", "coalesce(broken_at, at)")]
    source = "events WHERE target_id >= 0 AND kind IN (??) AND at >= ?"
    return await _matrix(db, columns, source, list(map(int, kinds)), since)


async def _matrix(
    db: Database, columns: Sequence[str], source: str, *parameters: object
) -> NDArray[np.int64]:
    text = await db.joined("(" + " || ',' || ".join(columns) + ")", source, *parameters)
    return np.fromstring(text, np.int64, sep=",").reshape(-1, len(columns))


async def links_on(db: Database, pages: list[int]) -> list[DeadLink]:
    sql = f"SELECT {', '.join(DeadLink._fields)} FROM dead_links WHERE page_id IN (??)"
    return [DeadLink(*row) for row in await db.fetch(sql, pages)]


async def pages_listed_with(db: Database, linked: Collection[int]) -> set[int]:
    return await _ids(db, "page_id", "dead_links WHERE linked_id IN (??)", linked)


async def changed_since(db: Database, seq: int) -> set[int]:
    return _parsed(await db.joined("id", "url_rows WHERE seq > ?", seq))


async def folded_into(db: Database, state: State, ids: Collection[int]) -> set[int]:
    """The redirects to these URLs, or their duplicates."""
    source = (
        f"url_rows WHERE target_id IN (??) AND state || '' = '{state}'"  # By target, not state.
    )
    return await _ids(db, "id", source, ids)


async def suspects(db: Database, ids: list[int], statuses: list[int]) -> list[UrlRow]:
    """Those among the URLs that may be broken, or may lead to one that is."""
    condition = "id IN (??) AND (state IN (??) OR http_status IN (??))"
    return await rows_where(db, condition, ids, [State.REDIRECT, *BROKEN], statuses)


async def linking_pages(db: Database, ids: list[int]) -> list[LinkingPage]:
    rows = await db.fetch(
        "SELECT url_rows.id, state, dropped, visited_at, CASE WHEN target_id IS NOT NULL THEN"
        " (SELECT first.id FROM documents AS first, documents AS copy WHERE first.id = target_id"
        " AND copy.id = url_rows.id AND first.body_hash = copy.body_hash) END, targets"
        " FROM url_rows JOIN out_links ON out_links.id = url_rows.id WHERE url_rows.id IN (??)",
        ids,
    )
    return [LinkingPage(*row) for row in rows]


async def packed_links(db: Database, pages: Collection[int]) -> AsyncIterator[Sequence[Row]]:
    """(id, packed targets), some thousands at a time."""
    ids = iter(sorted(pages))
    while part := list(islice(ids, _STEP)):
        yield await db.fetch("SELECT id, targets FROM out_links WHERE id IN (??)", part)


async def duplicates(db: Database) -> set[int]:
    source = f"url_rows WHERE target_id >= 0 AND state || '' = '{State.DUPLICATE}'"
    return _parsed(await db.joined("id", source))


async def once_broken(db: Database) -> list[UrlRow]:
    """Those that answer again, and the broken ones that have lost their last link."""
    mended = await rows_where(db, f"mended_at >= 0 AND dropped = {Dropped.NO:d}")
    condition = "orphaned_at >= 0 AND state IN (??) AND dropped IN (??)"
    return mended + await rows_where(db, condition, list(BROKEN), [Dropped.NO, Dropped.AS_ORPHAN])


async def _ids(db: Database, column: str, source: str, among: Collection[int]) -> set[int]:
    found, ids = set[int](), iter(among)
    while part := list(islice(ids, _STEP)):
        found |= _parsed(await db.joined(column, source, part))
    return found


def _parsed(joined: str) -> set[int]:
    return set(map(int, joined.split(","))) if joined else set()
