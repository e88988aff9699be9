"""What the search index holds besides words, and what it is made from."""

import json
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from frontrank.features.search.sql.words import Ids, ids_where
from frontrank.storage.database import Database, Row
from frontrank.storage.records import WITH_LINKS, State

FORMAT = 2  # Of the folding of words.
UNKNOWN_PROSE = 50
LOCKED = (State.LOGIN, State.FORBIDDEN)
_UNLISTED = frozenset({State.DEAD, State.DUPLICATE, State.REDIRECT})


@dataclass
class Progress:
    seq: int = 0  # With `id`, the last change that the pages' index has followed.
    id: int = -1
    edits: int = 0  # Counts the writes to the pages' index.
    erasures: int = 0
    untidy: bool = False  # Words were removed that must leave no trace.
    without_text: list[str] = field(default_factory=list)  # Patterns whose texts are purged.
    copies_for: list[str] = field(default_factory=list)  # Patterns whose duplicates are indexed.
    copies_owed: bool = False  # Not all of them are yet.
    anchors_of: int | None = None  # The ranks of the last whole pass over the links, once it ends.
    anchors_owed: bool = True  # Links have changed that only another such pass would find.
    anchors_cleared: int = 0  # The erasures that the last one saw to.
    anchored_urls: int = 0
    staff_urls: list[str] | None = None  # What the anchors are divided by, once all of them are.

    @property
    def owes_anchors(self) -> bool:
        return self.anchors_owed or self.anchors_of is None

    def owe_erasing(self) -> None:
        self.erasures += 1
        self.anchors_owed = self.untidy = True


class Source(NamedTuple):
    """A URL as the crawl has it now."""

    id: int
    url: str
    state: State
    dropped: int
    entry: int
    target_id: int | None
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

    @property
    def is_copy(self) -> bool:
        return self.state is State.DUPLICATE and not (self.dropped or self.noindex)


class Page(NamedTuple):
    id: int
    title: str
    kind: str | None
    modified_at: int
    prose: int
    text_hash: int | None
    length: int
    language: int
    is_locked: int
    copy_of: int | None
    edit: int = 0  # 0 if format 1 indexed it.


class Anchors(NamedTuple):
    """One text to a line, after a digit that is its weight."""

    staff: str = ""  # From pages that staff search may show.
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
        "SELECT urls.id, url, state, dropped, entry, target_id, noindex, title, media_type,"
        " last_modified, changed_at, coalesce(length(targets), 0) / 4 FROM urls"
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


async def anchors_of(db: Database, ids: Iterable[int]) -> dict[int, Anchors]:
    sql = "SELECT id, staff, other FROM search_anchors WHERE id IN (??)"
    return {id: Anchors(staff, other) for id, staff, other in await db.fetch(sql, list(ids))}


async def profiles_since(db: Database, edit: int) -> tuple[Ids, Ids, Ids]:
    """The ids, lengths and languages of the pages that were saved after an edit."""
    column = f"(id * {1 << 32} + length * 64 + language)"
    packed = await ids_where(db, column, "search_pages WHERE edit > ?", edit)
    return packed >> 32, (packed & 0xFFFFFFFF) >> 6, packed & 63


async def pages_of_format_1(db: Database, limit: int) -> list[int]:
    rows = await db.fetch(f"SELECT id FROM search_pages WHERE edit = 0 LIMIT {limit}")
    return [id for (id,) in rows]


async def indexed_copies(db: Database) -> dict[int, int]:
    """Each with the page that it copies."""
    rows = await db.fetch("SELECT id, copy_of FROM search_pages WHERE copy_of IS NOT NULL")
    return {row[0]: row[1] for row in rows}


async def all_pages(db: Database) -> Ids:
    return np.sort(await ids_where(db, "id", "search_pages"))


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


async def ids_in_state(db: Database, state: State, condition: str = "") -> Ids:
    source = "urls WHERE host_id IN (SELECT host_id FROM counts WHERE state = ?) AND state = ?"
    return await ids_where(db, "id", f"{source} {condition}", state, state)


async def locked(db: Database) -> Ids:
    return np.concatenate([await ids_in_state(db, state) for state in LOCKED])
