"""The URL shapes that the trap guard has parked. A parked URL carries its shape's reason."""

from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.queue import Waiting

_PARKED = "host_id IN (SELECT host_id FROM counts WHERE state = 'skipped') AND state = 'skipped'"


class Trap(NamedTuple):
    shape: str
    reason: str
    parked_at: float
    released: int


async def all_traps(db: Database) -> list[Trap]:
    sql = "SELECT shape, reason, parked_at, released FROM traps ORDER BY parked_at"
    return [Trap(*row) for row in await db.fetch(sql)]


async def save_trap(db: Database, trap: Trap) -> None:
    async with db.transaction():  # PostgreSQL's key takes a shape of any length, but no upsert.
        await delete_trap(db, trap.shape)
        await db.insert("traps", Trap._fields, [trap])


async def delete_trap(db: Database, shape: str) -> None:
    await db.execute("DELETE FROM traps WHERE shape = ?", shape)


async def parked_urls(db: Database, trap: Trap, limit: int = 2**31) -> list[Waiting]:
    sql = f"SELECT id, url FROM urls WHERE {_PARKED} AND reason = ? LIMIT ?"
    return [Waiting(*row) for row in await db.fetch(sql, trap.reason, limit)]


async def parked_counts(db: Database, traps: list[Trap]) -> dict[str, int]:
    """By reason."""
    sql = f"SELECT reason, count(*) FROM urls WHERE {_PARKED} AND reason IN (??) GROUP BY reason"
    rows = await db.fetch(sql, [trap.reason for trap in traps]) if traps else ()
    return {row[0]: row[1] for row in rows}
