"""What has been delivered to each index that is fed, and what it has refused."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from typing import NamedTuple

from frontrank.storage.database import Database


@dataclass(slots=True)
class Delivery:
    """The columns are explained in the schema."""

    name: str
    copy: str
    started_at: float
    cursor: str | None = None
    stamp: str | None = None
    sent_through: int | None = None
    problem: str | None = None
    needs_sweep: int = 1


class PageRetry(NamedTuple):
    url_id: int
    attempts: int
    due_at: float
    error: str


_COLUMNS = [field.name for field in fields(Delivery)]
_RETRIES = f"SELECT {', '.join(PageRetry._fields)} FROM feed_retries WHERE feed = ?"


async def all_deliveries(db: Database) -> dict[str, Delivery]:
    rows = await db.fetch(f"SELECT {', '.join(_COLUMNS)} FROM feeds ORDER BY name")
    return {row[0]: Delivery(*row) for row in rows}


async def save_delivery(db: Database, delivery: Delivery) -> None:
    await db.upsert("feeds", _COLUMNS, [astuple(delivery)])


async def note_problem(db: Database, name: str, problem: str) -> None:
    await db.execute("UPDATE feeds SET problem = ? WHERE name = ?", problem, name)


async def drop_delivery(db: Database, name: str) -> None:
    async with db.transaction():
        await db.execute("DELETE FROM feeds WHERE name = ?", name)
        await db.execute("DELETE FROM feed_retries WHERE feed = ?", name)


async def retries_due(db: Database, name: str, by: float, limit: int) -> list[PageRetry]:
    rows = await db.fetch(f"{_RETRIES} AND due_at <= ? ORDER BY due_at LIMIT ?", name, by, limit)
    return [PageRetry(*row) for row in rows]


async def retries_of(db: Database, name: str, ids: Iterable[int]) -> dict[int, PageRetry]:
    rows = await db.fetch(f"{_RETRIES} AND url_id IN (??)", name, list(ids))
    return {row[0]: PageRetry(*row) for row in rows}


async def save_retries(
    db: Database, name: str, retries: Sequence[PageRetry], done: list[int]
) -> None:
    rows = [(name, *retry) for retry in retries]
    await db.upsert("feed_retries", ("feed", *PageRetry._fields), rows, keys=2)
    if done:
        await db.execute("DELETE FROM feed_retries WHERE feed = ? AND url_id IN (??)", name, done)
