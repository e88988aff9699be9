"""The link texts in the search index, and the links that they are derived from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from frontrank.features.search.sql.pages import Anchors, ids_in_state
from frontrank.features.search.sql.words import Ids, ids_where
from frontrank.storage.content.documents import OutLinks
from frontrank.storage.database import Database, Row
from frontrank.storage.packing import unpack_ids, unpack_text
from frontrank.storage.records import WITH_LINKS, State

_LINKING_PAGES = (
    "SELECT out_links.id, url, targets, anchors FROM out_links"
    " JOIN urls ON urls.id = out_links.id WHERE length(targets) > 0 AND dropped = 0"
    f" AND state IN ({', '.join(repr(state.value) for state in sorted(WITH_LINKS))})"
)


class IndexedLinks(NamedTuple):
    id: int
    url: str
    targets: bytes  # Packed.
    anchors: str  # A line for each.


async def linking_pages_after(db: Database, id: int, limit: int) -> list[IndexedLinks]:
    sql = f"{_LINKING_PAGES} AND out_links.id > ? ORDER BY out_links.id LIMIT {limit}"
    return _linking_pages(await db.fetch(sql, id))


async def linking_pages_among(db: Database, ids: Iterable[int]) -> list[IndexedLinks]:
    sql = f"{_LINKING_PAGES} AND out_links.id IN (??) ORDER BY out_links.id"
    return _linking_pages(await db.fetch(sql, list(ids)))


def _linking_pages(rows: Sequence[Row]) -> list[IndexedLinks]:
    return [IndexedLinks(id, url, targets, unpack_text(texts)) for id, url, targets, texts in rows]


async def former_links(db: Database, ids: list[int]) -> dict[int, OutLinks]:
    sql = "SELECT id, targets, anchors FROM search_former_links WHERE id IN (??)"
    return {
        id: OutLinks(unpack_ids(targets or b""), unpack_text(texts).split("\n") if targets else [])
        for id, targets, texts in await db.fetch(sql, ids)
    }


async def drop_former_links(db: Database, ids: list[int]) -> None:
    await db.execute("DELETE FROM search_former_links WHERE id IN (??)", ids)


async def aliases(db: Database, of: Iterable[int] | None = None) -> Sequence[Row]:
    """Return (id, target id) of all redirects and duplicates, or only of some URLs' own."""
    sql = "SELECT id, target_id FROM urls WHERE target_id IS NOT NULL AND dropped = 0"
    if of is None:
        return await db.fetch(sql)
    return await db.fetch(f"{sql} AND target_id IN (??)", list(of))


async def unlisted(db: Database) -> list[Ids]:
    """Return the ids of the dead, the dropped and the noindex URLs."""
    return [
        await ids_in_state(db, State.DEAD),
        await ids_in_state(db, State.SKIPPED, "AND dropped <> 0"),
        await ids_where(db, "id", "documents WHERE noindex = 1"),
    ]


async def anchored_between(db: Database, start: int, end: int) -> Ids:
    return await ids_where(db, "id", "search_anchors WHERE id >= ? AND id < ?", start, end)


async def save_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    rows = [(id, *texts) for id, texts in sorted(anchors.items()) if any(texts)]
    await db.upsert("search_anchors", ("id", *Anchors._fields), rows)
    if gone := [id for id, texts in anchors.items() if not any(texts)]:
        await db.execute("DELETE FROM search_anchors WHERE id IN (??)", gone)


async def mark_stale(db: Database, links: Iterable[tuple[int, int]]) -> None:
    """Record changed links, each as (target, source)."""
    await db.insert("search_stale_anchors", ("id", "source_id"), sorted(links), "DO NOTHING")


async def stale_count(db: Database) -> int:
    return int(await db.value("SELECT count(*) FROM search_stale_anchors"))


async def first_stale(db: Database, limit: int) -> dict[int, set[int]]:
    """Return some targets of changed links, each with the sources of those links."""
    first = f"SELECT DISTINCT id FROM search_stale_anchors ORDER BY id LIMIT {limit}"
    sql = f"SELECT id, source_id FROM search_stale_anchors WHERE id IN ({first})"
    stale: dict[int, set[int]] = {}
    for id, source in await db.fetch(sql):
        stale.setdefault(id, set()).add(source)
    return stale


async def drop_stale(db: Database, stale: Mapping[int, Iterable[int]]) -> None:
    sql = "DELETE FROM search_stale_anchors WHERE id = ? AND source_id IN (??)"
    for id, sources in stale.items():
        await db.execute(sql, id, list(sources))


async def clear_stale(db: Database) -> None:
    await db.execute("DELETE FROM search_stale_anchors")
