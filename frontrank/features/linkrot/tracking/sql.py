"""The table of the links that are broken now, and the moment of the crawl that it matches."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta


class LinkFlag(IntEnum):
    """The bits of a link's `flags`, and of its events' `detail`."""

    TAKEN_OUT = 0  # How a link was fixed: this, WORKS or REDIRECTS.
    FORBIDDEN = 1
    UNSURE = 2  # It now leads to a URL that is queued or failing: neither broken nor fixed.
    WORKS = 4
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
    seq: int = 0
    size: int = 0
    at: float | None = None  # None until the table is first filled.
    statuses: Sequence[int] = ()  # Those that counted as broken.
    version: int = 0  # Grows with every write to the table.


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
