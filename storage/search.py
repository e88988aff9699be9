"""What the search index holds besides words, and what it is made from."""

import json
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from storage.database import Database, Row
from storage.packing import unpack_text
from storage.records import WITH_LINKS, State
from storage.search_words import Ids, ids_where

UNKNOWN_PROSE = 50
_UNLISTED = frozenset({State.DEAD, State.DUPLICATE, State.REDIRECT})


@dataclass
class Progress:
    seq: int = 0  # With `id`, the last change that the pages' index has followed.
    id: int = -1
    edits: int = 0  # Counts the writes to the pages' index.
    erasures: int = 0
    untidy: bool = False  # Words were removed that must leave no trace.
    without_text: list[str] = field(default_factory=list)  # Patterns whose texts are purged.
    anchors_of: int | None = None  # The generation of ranks that the anchors go with.
    anchored_urls: int = 0
    staff_urls: list[str] | None = None  # What the anchors are divided by, once all of them are.


class Source(NamedTuple):
    """A URL as the crawl has it now."""

    id: int
    url: str
    state: State
    dropped: int
    entry: int
    noindex: int | None
    title: str | None
    media_type: str | None
    last_modified: str | None
    changed_at: float | None  # None if it never worked.
    links: int

    @property
    def is_listed(self) -> bool:
        return not (self.dropped or self.noindex or self.state in _UNLISTED)

    @property
    def has_content(self) -> bool:
        return self.is_listed and self.changed_at is not None and self.state in WITH_LINKS


class Page(NamedTuple):
    id: int
    title: str
    kind: str | None
    modified_at: int
    prose: int
    text_hash: int | None


class Anchors(NamedTuple):
    staff: str = ""
    other: str = ""


async def read_progress(db: Database) -> Progress:
    return Progress(**json.loads(await db.value("SELECT value FROM search_progress")))


@asynccontextmanager
async def progressing(db: Database) -> AsyncIterator[Progress]:
    """A transaction that also saves what was changed in the progress."""
    async with db.transaction():
        progress = await read_progress(db)
        yield progress
        await db.execute("UPDATE search_progress SET value = ?", json.dumps(asdict(progress)))


async def changes_after(db: Database, progress: Progress, limit: int) -> Sequence[Row]:
    """(seq, id), oldest first."""
    sql = "SELECT seq, id FROM urls WHERE seq IS NOT NULL AND (seq, id) > (?, ?)"
    return await db.fetch(f"{sql} ORDER BY seq, id LIMIT {limit}", progress.seq, progress.id)


async def changed_after(db: Database, seq: int, ids: Iterable[int]) -> set[int]:
    rows = await db.fetch("SELECT id, seq FROM urls WHERE id IN (??)", list(ids))
    return {id for id, last in rows if (last or 0) > seq}


async def sources_of(db: Database, ids: Iterable[int]) -> dict[int, Source]:
    rows = await db.fetch(
        "SELECT urls.id, url, state, dropped, entry, noindex, title, media_type, last_modified,"
        " changed_at, coalesce(length(targets), 0) / 4 FROM urls"
        " LEFT JOIN documents ON documents.id = urls.id"
        " LEFT JOIN out_links ON out_links.id = urls.id WHERE urls.id IN (??)",
        list(ids),
    )
    return {id: Source(id, url, State(state), *rest) for id, url, state, *rest in rows}


async def hosts_of(db: Database, ids: list[int]) -> dict[int, str]:
    sql = "SELECT urls.id, name FROM urls JOIN hosts ON hosts.id = host_id WHERE urls.id IN (??)"
    return {row[0]: row[1] for row in await db.fetch(sql, ids)}


async def fetched_count(db: Database) -> int:
    return int(await db.value("SELECT sum(urls) FROM counts WHERE state = 'fetched'") or 0)


async def pages_of(db: Database, ids: Iterable[int]) -> dict[int, Page]:
    sql = f"SELECT {', '.join(Page._fields)} FROM search_pages WHERE id IN (??)"
    return {row[0]: Page(*row) for row in await db.fetch(sql, list(ids))}


async def save_pages(db: Database, pages: Mapping[int, Page | None]) -> None:
    await db.upsert("search_pages", Page._fields, [page for page in pages.values() if page])
    if gone := [id for id, page in pages.items() if page is None]:
        await db.execute("DELETE FROM search_pages WHERE id IN (??)", gone)


async def pages_among(
    db: Database, ids: list[int], kinds: list[str] | None, start: int, end: int
) -> Ids:
    """Those modified from `start` to before `end`, and of one of the kinds if any are given."""
    source = "search_pages WHERE id IN (??) AND modified_at >= ? AND modified_at < ?"
    if kinds is None:
        return await ids_where(db, "id", source, ids, start, end)
    return await ids_where(db, "id", f"{source} AND kind IN (??)", ids, start, end, kinds)


async def unfetched_among(db: Database, ids: list[int]) -> Sequence[Row]:
    """(id, url)"""
    sql = "SELECT id, url FROM urls WHERE id IN (??) AND NOT EXISTS"
    return await db.fetch(f"{sql} (SELECT 1 FROM search_pages WHERE id = urls.id)", ids)


async def former_texts(db: Database, ids: list[int]) -> dict[int, str]:
    sql = "SELECT id, body FROM search_former_texts WHERE id IN (??)"
    return {row[0]: row[1] for row in await db.fetch(sql, ids)}


async def drop_former_texts(db: Database, ids: list[int]) -> None:
    await db.execute("DELETE FROM search_former_texts WHERE id IN (??)", ids)


async def pages_after(db: Database, id: int, limit: int) -> Sequence[Row]:
    """(id, url, whether it has a text) of the pages whose content was read."""
    return await db.fetch(
        "SELECT documents.id, url, texts.id IS NOT NULL FROM documents"
        " JOIN urls ON urls.id = documents.id LEFT JOIN texts ON texts.id = documents.id"
        f" WHERE documents.id > ? AND content_hash IS NOT NULL ORDER BY documents.id LIMIT {limit}",
        id,
    )


async def drop_validators(db: Database, ids: list[int]) -> None:
    """Have the next visit bring the whole page, changed or not."""
    await db.execute("UPDATE documents SET etag = NULL, last_modified = NULL WHERE id IN (??)", ids)


async def links_after(db: Database, id: int, limit: int) -> Sequence[Row]:
    """(id, url, packed targets, anchors) of the pages whose links count."""
    states = ", ".join(f"'{state}'" for state in WITH_LINKS)
    rows = await db.fetch(
        "SELECT out_links.id, url, targets, anchors FROM out_links"
        " JOIN urls ON urls.id = out_links.id WHERE out_links.id > ? AND length(targets) > 0"
        f" AND dropped = 0 AND state IN ({states}) ORDER BY out_links.id LIMIT {limit}",
        id,
    )
    return [(id, url, targets, unpack_text(anchors)) for id, url, targets, anchors in rows]


async def anchors_of(db: Database, ids: Iterable[int]) -> dict[int, Anchors]:
    sql = "SELECT id, staff, other FROM search_anchors WHERE id IN (??)"
    return {id: Anchors(staff, other) for id, staff, other in await db.fetch(sql, list(ids))}


async def anchored_between(db: Database, start: int, end: int) -> Ids:
    return await ids_where(db, "id", "search_anchors WHERE id >= ? AND id < ?", start, end)


async def save_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    rows = [(id, *texts) for id, texts in sorted(anchors.items()) if any(texts)]
    await db.upsert("search_anchors", ("id", *Anchors._fields), rows)
    if gone := [id for id, texts in anchors.items() if not any(texts)]:
        await db.execute("DELETE FROM search_anchors WHERE id IN (??)", gone)


async def unlisted(db: Database) -> list[Ids]:
    """The dead, the noindex and the forgotten. The published ranks tell of the folded ones."""
    in_state = "urls WHERE host_id IN (SELECT host_id FROM counts WHERE state = ?) AND state = ?"
    return [
        await ids_where(db, "id", in_state, State.DEAD, State.DEAD),
        await ids_where(db, "id", f"{in_state} AND dropped <> 0", State.SKIPPED, State.SKIPPED),
        await ids_where(db, "id", "documents WHERE noindex = 1"),
    ]
