"""Finding the pages that may be copies of one another. A visit does not read all its twins."""

from collections.abc import Collection
from typing import NamedTuple

from frontrank.storage.database import Database

_MEMBERS = (
    "SELECT id, body_hash, canonical_id, (SELECT canonical_id FROM documents AS target"
    " WHERE target.id = page.canonical_id) FROM documents AS page WHERE"
)


class Member(NamedTuple):
    id: int
    body_hash: int | None
    canonical_id: int | None
    onward: int | None  # The canonical id of its canonical page.


async def with_their_copies(db: Database, ids: list[int]) -> list[Member]:
    """These pages, and the duplicates that they stand for."""
    sql = (
        f"{_MEMBERS} id IN (SELECT id FROM url_rows WHERE target_id IN (??)"
        " AND state = 'duplicate' UNION SELECT id FROM documents WHERE id IN (??))"
    )
    return [Member(*row) for row in await db.look_up(sql, ids, ids)]


async def claimants(db: Database, ids: list[int], limit: int = 2**31) -> list[Member]:
    """The pages that name one of these as canonical."""
    sql = f"{_MEMBERS} canonical_id IN (??) LIMIT ?"
    return [Member(*row) for row in await db.look_up(sql, ids, limit)] if ids else []


async def twin_of_each(db: Database, ids: list[int], besides: Collection[int]) -> dict[int, int]:
    """By body hash: another page that works, and that no canonical link has drawn elsewhere."""
    sql = (
        "SELECT body_hash, (SELECT twin.id FROM documents AS twin"
        " JOIN url_rows ON url_rows.id = twin.id WHERE twin.body_hash = page.body_hash"
        " AND twin.id NOT IN (??) AND (state = 'fetched' OR state = 'duplicate'"
        " AND (SELECT body_hash FROM documents WHERE id = target_id) = twin.body_hash) LIMIT 1)"
        " FROM documents AS page WHERE id IN (??)"
    )
    rows = await db.look_up(sql, list(besides), ids) if ids else ()
    return {body_hash: twin for body_hash, twin in rows if twin is not None}
