"""Which engine may request from which host, when several share a PostgreSQL store.

Times are the server's own, so the engines' clocks need not agree.
"""

from collections.abc import Iterable

from frontrank.storage.database import Database

_NOW = "extract(epoch FROM clock_timestamp())::float8"


async def claim(
    db: Database, owner: str, candidates: Iterable[int], most: int, seconds: float
) -> dict[str, int]:
    """Lease some of the hosts that are free, skipping any that a transaction has locked."""
    return await db.mapping(
        f"UPDATE hosts SET lease_owner = ?, lease_until = {_NOW} + ? WHERE id = ANY (ARRAY("
        f" SELECT id FROM hosts WHERE id IN (??) AND coalesce(lease_until, 0) < {_NOW}"
        " ORDER BY id LIMIT ? FOR UPDATE SKIP LOCKED)) RETURNING origin, id",
        owner,
        seconds,
        list(candidates),
        most,
    )


async def renew(db: Database, owner: str, seconds: float) -> dict[str, int]:
    """Extend the leases that have not run out, and return their hosts."""
    return await db.mapping(
        f"UPDATE hosts SET lease_until = {_NOW} + ?"
        f" WHERE lease_owner = ? AND lease_until > {_NOW} RETURNING origin, id",
        seconds,
        owner,
    )


async def hold(db: Database, owner: str, origins: Iterable[str]) -> set[str]:
    """Return the hosts that are still the owner's, and lock them for this transaction."""
    rows = await db.fetch(
        "SELECT origin FROM hosts WHERE origin IN (??) AND lease_owner = ?"
        f" AND lease_until > {_NOW} FOR UPDATE",
        list(origins),
        owner,
    )
    return {origin for (origin,) in rows}


async def give_up(db: Database, owner: str, origins: Iterable[str]) -> None:
    await db.execute(
        "UPDATE hosts SET lease_owner = NULL, lease_until = NULL"
        " WHERE lease_owner = ? AND origin IN (??)",
        owner,
        list(origins),
    )
