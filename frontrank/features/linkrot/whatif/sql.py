"""Every URL of the crawl at once, for those who work on a copy of it."""

from collections.abc import AsyncIterator, Sequence

from frontrank.storage.database import Database, Row
from frontrank.storage.urls import url_count

_STEP = 20_000


async def every_url(db: Database) -> AsyncIterator[Sequence[Row]]:
    """(id, url, state, http_status, dropped, entry, target_id, canonical_id, body_hash, links)."""
    sql = (
        "SELECT urls.id, url, state, http_status, dropped, entry, target_id, canonical_id,"
        " body_hash, targets FROM urls LEFT JOIN documents ON documents.id = urls.id"
        " LEFT JOIN out_links ON out_links.id = urls.id WHERE urls.id >= ? AND urls.id < ?"
    )
    for start in range(0, await url_count(db), _STEP):
        yield await db.fetch(sql, start, start + _STEP)
