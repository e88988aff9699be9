"""What `forget` must reach besides the page itself."""

from frontrank.storage.database import Database
from frontrank.storage.records import Dropped
from frontrank.storage.urls import path_of


async def copies_of(db: Database, ids: list[int]) -> set[int]:
    """Return the pages with the same body or text, with their duplicates and canonical URLs."""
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


async def count_below(db: Database, folder: str) -> int:
    """Count the known URLs that begin with a folder's URL, other than itself."""
    path = path_of(folder)
    count = await db.value(
        "SELECT count(*) FROM url_rows WHERE host_id = (SELECT id FROM hosts WHERE origin = ?)"
        f" AND substr(path, 1, ?) = ? AND path <> ? AND dropped <> {Dropped.FORGOTTEN:d}",
        folder.removesuffix(path),
        len(path),
        path,
        path,
    )
    return int(count)
