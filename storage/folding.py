"""Finding the pages that may be copies of one another."""

from collections.abc import Collection, Sequence

from storage.database import Database, Row


async def fold_members(
    db: Database, ids: list[int], former_hashes: Collection[int]
) -> Sequence[Row]:
    """(id, body hash, canonical id, and that page's own canonical id)."""
    return await db.look_up(
        "SELECT id, body_hash, canonical_id, (SELECT canonical_id FROM documents AS target"
        " WHERE target.id = page.canonical_id) FROM documents AS page WHERE body_hash IN ("
        " SELECT body_hash FROM documents WHERE id IN (??) OR canonical_id IN (??)"
        " UNION SELECT body_hash FROM documents WHERE body_hash IN (??))",
        ids,
        ids,
        list(former_hashes),
    )
