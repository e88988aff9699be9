"""The table of the links that are broken now, and the queries that keep it up to date."""

from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.features.linkrot.sql import batches
from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.records import BROKEN, WITH_LINKS, State


class LinkFlag(IntEnum):
    """The bits of a link's `flags`, and of its events' `detail`."""

    FORBIDDEN = 1
    UNSURE = 2  # It now leads to a URL that is queued or failing: neither broken nor fixed.
    WORKS = 4  # A fixed link has this, the next, or neither if it was taken out.
    REDIRECTS = 8


class DeadLink(NamedTuple):
    page_id: int
    linked_id: int  # As the page has it.
    target_id: int  # Where its redirects end.
    flags: int
    broken_at: float


class LinkChanges(NamedTuple):
    """What must change in the table to match the crawl. A changed link is in both lists."""

    removed: list[DeadLink]
    added: list[DeadLink]
    events: list[events.Event]


class Checkpoint(NamedTuple):
    """The moment of the crawl that the table matches."""

    seq: int = 0
    size: int = 0
    at: float | None = None  # None until the table is first filled.
    statuses: Sequence[int] = ()  # Those that counted as broken.
    version: int = 0  # Grows with every write to the table.


class LinkingPage(NamedTuple):
    id: int
    visited_at: float | None
    original_id: int | None  # The page with the same bytes that it is a duplicate of.
    links: bytes  # Packed.


async def read_checkpoint(db: Database) -> Checkpoint:
    return Checkpoint(*await get_meta(db, "dead_links", ()))


async def update_checkpoint(db: Database, **changes: Any) -> None:
    await set_meta(db, "dead_links", (await read_checkpoint(db))._replace(**changes))


async def apply(db: Database, difference: LinkChanges) -> None:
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
        await update_checkpoint(db, version=(await read_checkpoint(db)).version + 1)


async def all_links(db: Database) -> NDArray[np.int64]:
    """Return the table as a matrix, with the columns of `DeadLink`."""
    return await _matrix(db, [*DeadLink._fields[:4], "CAST(broken_at AS BIGINT)"], "dead_links")


async def link_events(db: Database, since: float) -> NDArray[np.int64]:
    """Return the links' events as a matrix: the columns of `DeadLink`, the kind and the time."""
    columns = ["url_id", "target_id", "coalesce(end_id, target_id)", "detail"]
    columns += ["CAST(coalesce(broken_at, at) AS BIGINT)", "kind", "CAST(at AS BIGINT)"]
    source = "events WHERE target_id >= 0 AND kind IN (??) AND at >= ?"
    return await _matrix(db, columns, source, list(map(int, events.LINK_CHANGES)), since)


async def _matrix(
    db: Database, columns: Sequence[str], source: str, *parameters: object
) -> NDArray[np.int64]:
    text = await db.joined("(" + " || ',' || ".join(columns) + ")", source, *parameters)
    return np.fromstring(text, np.int64, sep=",").reshape(-1, len(columns))


async def links_on(db: Database, pages: list[int]) -> list[DeadLink]:
    sql = f"SELECT {', '.join(DeadLink._fields)} FROM dead_links WHERE page_id IN (??)"
    return [DeadLink(*row) for row in await db.fetch(sql, pages)]


async def linking_pages(db: Database, ids: list[int]) -> dict[int, LinkingPage]:
    """Return those of the pages whose links count.

    A copy's do, because its relative links may be dead in its own directory alone.
    """
    rows = await db.fetch(
        "SELECT url_rows.id, visited_at, CASE WHEN target_id IS NOT NULL THEN"
        " (SELECT first.id FROM documents AS first, documents AS copy WHERE first.id = target_id"
        " AND copy.id = url_rows.id AND first.body_hash = copy.body_hash) END, targets, state"
        " FROM url_rows JOIN out_links ON out_links.id = url_rows.id"
        " WHERE url_rows.id IN (??) AND dropped = 0",
        ids,
    )
    return {
        id: LinkingPage(id, visited_at, original, links)
        for id, visited_at, original, links, state in rows
        if state in WITH_LINKS or (state == State.DUPLICATE and original is not None)
    }


async def pages_listed_with(db: Database, linked: Collection[int]) -> set[int]:
    return await _ids(db, "page_id", "dead_links WHERE linked_id IN (??)", linked)


async def aliases_of(db: Database, state: State, ids: Collection[int]) -> set[int]:
    """Return the redirects to these URLs, or their duplicates."""
    # The concatenation makes the planner use the index of targets, and not that of states.
    return await _ids(
        db, "id", f"url_rows WHERE target_id IN (??) AND state || '' = '{state}'", ids
    )


async def possibly_broken(db: Database, ids: Collection[int], statuses: list[int]) -> set[int]:
    """Return those of the URLs that may be broken, or may redirect to one that is."""
    source = "url_rows WHERE id IN (??) AND (state IN (??) OR http_status IN (??))"
    return await _ids(db, "id", source, ids, [State.REDIRECT, *BROKEN], statuses)


async def _ids(
    db: Database, column: str, source: str, among: Collection[int], *parameters: object
) -> set[int]:
    found: set[int] = set()
    for part in batches(sorted(among)):
        joined = await db.joined(column, source, part, *parameters)
        found.update(map(int, filter(None, joined.split(","))))
    return found
