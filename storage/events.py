"""The log of what happened to pages and links, written in the same transaction as the change."""

import time
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from frontrank.storage.database import Database, Row

NO_TARGET = -1
WITHDRAWABLE_SECONDS = 12 * 3600  # For so long, an edit may turn out to be the template's.
_BATCHES_A_PRUNING = 100


class Kind(IntEnum):
    """The numbers are stored. A page is listed while `export pages` has it."""

    NEW = 1  # It became listed, for the first time or again.
    EDITED = 2
    MOVED = 3  # These three end its listing.
    HIDDEN = 4
    GONE = 5
    FORGOTTEN = 6  # All that stays of its events, so that followers delete it too.
    REREAD = 7  # What is stored of it changed, though nobody edited it.
    RELINKED = 8  # The texts of the links to it changed.
    LINK_BROKE = 20
    LINK_MENDED = 21
    LINK_WITHDRAWN = 22  # It no longer counts, though nobody fixed it.


PAGE_CHANGES = (Kind.NEW, Kind.EDITED, Kind.MOVED, Kind.HIDDEN, Kind.GONE)
LINK_CHANGES = (Kind.LINK_BROKE, Kind.LINK_MENDED, Kind.LINK_WITHDRAWN)


class Event(NamedTuple):
    """The columns are explained in the schema."""

    url_id: int
    kind: Kind
    at: float
    target_id: int = NO_TARGET
    detail: int | None = None
    end_id: int | None = None
    broken_at: float | None = None


class Moment(NamedTuple):
    """A point in one store's history. No other store has it, nor a backup made before it."""

    batch: int
    token: float


async def append(db: Database, events: Iterable[Event]) -> None:
    """Add one batch. Even an empty one makes a new moment."""
    async with db.transaction():
        [(batch,)] = await db.look_up(
            "INSERT INTO event_batches SELECT max(batch) + 1, ?, random() FROM event_batches"
            " RETURNING batch",
            time.time(),
        )
        rows = [(batch, *event) for event in events]
        await db.insert("events", ("batch", *Event._fields), rows, "DO NOTHING")


async def latest_moment(db: Database) -> Moment:
    sql = "SELECT batch, token FROM event_batches ORDER BY batch DESC LIMIT 1"
    return Moment(*(await db.look_up(sql))[0])


async def has_moment(db: Database, moment: Moment) -> bool:
    token = await db.value("SELECT token FROM event_batches WHERE batch = ?", moment.batch)
    return bool(token == moment.token)


async def pruned_through(db: Database) -> int:
    """Return the batch after which the log has every event."""
    return int(await db.value("SELECT min(batch) FROM event_batches"))


async def last_page_events(db: Database, batch: int, url_id: int, limit: int) -> Sequence[Row]:
    """Return (batch, URL id, kind) for the events after a place that no later one supersedes."""
    return await db.fetch(
        "SELECT batch, url_id, kind FROM events WHERE (batch, url_id) > (?, ?)"
        f" AND kind <= {Kind.RELINKED:d} AND NOT EXISTS (SELECT 1 FROM events AS later"
        " WHERE later.url_id = events.url_id AND later.batch > events.batch"
        f" AND (later.kind < {Kind.RELINKED:d} OR later.kind = events.kind)"
        # An edit that may still be withdrawn cannot stand in for what came before it.
        f" AND (later.kind <> {Kind.EDITED:d} OR later.at < ?))"
        " ORDER BY batch, url_id LIMIT ?",
        batch,
        url_id,
        time.time() - 2 * WITHDRAWABLE_SECONDS,
        limit,
    )


async def events_of(db: Database, id: int, kinds: Collection[Kind], limit: int) -> list[Event]:
    """Return one page's events, the latest first."""
    select = f"SELECT {', '.join(Event._fields)} FROM events WHERE url_id = ? AND kind IN (??)"
    rows = await db.fetch(f"{select} ORDER BY batch DESC LIMIT ?", id, list(kinds), limit)
    return [Event(url_id, Kind(kind), *rest) for url_id, kind, *rest in rows]


async def erase(db: Database, ids: list[int]) -> set[int]:
    """Delete every event that names these URLs. Return those that had one as a page."""
    await db.execute("DELETE FROM events WHERE target_id >= 0 AND target_id IN (??)", ids)
    await db.execute("DELETE FROM events WHERE end_id IS NOT NULL AND end_id IN (??)", ids)
    rows = await db.fetch("DELETE FROM events WHERE url_id IN (??) RETURNING url_id, kind", ids)
    return {id for id, kind in rows if kind not in LINK_CHANGES}


async def withdraw_edit(db: Database, id: int) -> bool:
    """Delete a page's last event if it is a recent edit, and return whether it was."""
    rows = await db.fetch(
        f"DELETE FROM events WHERE url_id = ? AND kind = {Kind.EDITED:d} AND at >= ? AND batch ="
        f" (SELECT max(batch) FROM events WHERE url_id = ? AND kind < {Kind.RELINKED:d})"
        " RETURNING url_id",
        id,
        time.time() - WITHDRAWABLE_SECONDS,
        id,
    )
    return bool(rows)


async def prune(db: Database, before: float) -> bool:
    """Delete some older events, and all older versions of pages. Return whether any event went."""
    if await db.value("SELECT 1 FROM page_versions WHERE replaced_at < ? LIMIT 1", before):
        await db.execute("DELETE FROM page_versions WHERE replaced_at < ?", before)
    first = await pruned_through(db)
    sql = "SELECT batch - 1 FROM event_batches WHERE at >= ? ORDER BY batch LIMIT 1"
    if (last := await db.value(sql, before)) is None:
        last = (await latest_moment(db)).batch
    last = min(last, first + _BATCHES_A_PRUNING)
    if last <= first:
        return False
    async with db.transaction():
        await db.execute("DELETE FROM events WHERE batch <= ?", last)
        await db.execute("DELETE FROM event_batches WHERE batch < ?", last)
    return True
