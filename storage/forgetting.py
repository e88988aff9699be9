"""What `forget` must reach besides the page itself."""

from frontrank.storage.database import Database


async def copies_of(db: Database, ids: list[int]) -> set[int]:
    """The pages with the same body or text, and those folded into them or they into."""
    rows = await db.fetch(
        "SELECT id FROM documents WHERE body_hash IN ("
        "  SELECT body_hash FROM documents WHERE id IN (??))"
        " UNION SELECT id FROM documents WHERE content_hash IN ("
        "  SELECT content_hash FROM documents JOIN texts USING (id) WHERE id IN (??))"
        " UNION SELECT id FROM url_rows WHERE target_id IN (??) AND state = 'duplicate'"
        " UNION SELECT target_id FROM url_rows WHERE id IN (??) AND state = 'duplicate'",
        *[ids] * 4,
    )
    return {id for (id,) in rows}


async def clear_found_on(db: Database, ids: list[int]) -> None:
    await db.execute("UPDATE url_rows SET found_on = NULL WHERE found_on IN (??)", ids)
