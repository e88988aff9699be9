"""The search index's state and its table of pages, and the crawl's rows that they come from."""

import json
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from frontrank.features.search.sql.words import Ids, ids_where
from frontrank.storage.database import Database, Row
from frontrank.storage.records import WITH_LINKS, State

UNKNOWN_PROSE = 50
_UNLISTED = frozenset({State.DEAD, State.DUPLICATE, State.REDIRECT})


@dataclass
class IndexState:
    """How far the index has got. A pass derives the link texts of all URLs: see `anchors`."""

    seq: int = 0  # With `id`, the last change of the crawl that has been indexed.
    id: int = -1
    edits: int = 0  # Counts the writes to the index of pages.
    erasures: int = 0  # Counts the times that pages were forgotten,
    erasures_in_pass: int = 0  # and how many of those the last complete pass has taken in.
    needs_compaction: bool = False  # Words were removed that must leave no trace.
    has_lost_pages: bool = False  # Pages died or were closed. Their words go before a backup.
    without_text: list[str] = field(default_factory=list)  # Patterns whose texts are purged.
    copies_for: list[str] = field(default_factory=list)  # Patterns whose duplicates are indexed.
    copies_pending: bool = False  # Not all of those duplicates are indexed yet.
    pass_pending: bool = True  # Links have changed that only another pass would find.
    pass_complete: bool = False  # The last pass that began has ended.
    anchored_urls: int = 0  # These two are the settings of the last complete pass.
    staff_urls: list[str] | None = None

    @property
    def lacks_pass(self) -> bool:
        return self.pass_pending or not self.pass_complete

    def start_erasure(self) -> None:
        self.erasures += 1
        self.pass_pending = self.needs_compaction = True


class CrawledUrl(NamedTuple):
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
    language: str | None
    edits: float | None  # How many the crawl has seen, the old ones faded.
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


class IndexedPage(NamedTuple):
    id: int
    title: str
    kind: str | None
    modified_at: int
    prose: int
    text_hash: int | None  # The triggers read only whether it is null: no text is indexed.
    length: int
    language: int
    copy_of: int | None


class Anchors(NamedTuple):
    """The texts of the links to a URL: one to a line, after a digit that is its weight."""

    staff: str = ""  # From pages that staff search may show.
    other: str = ""


async def read_state(db: Database) -> IndexState:
    return IndexState(**json.loads(await db.value("SELECT value FROM search_progress")))


@asynccontextmanager
async def updating_state(db: Database) -> AsyncIterator[IndexState]:
    """Open a transaction that also saves the changes made to the state."""
    async with db.transaction():
        state = await read_state(db)
        yield state
        await db.execute("UPDATE search_progress SET value = ?", json.dumps(asdict(state)))


async def changes_after(db: Database, state: IndexState, limit: int) -> Sequence[Row]:
    """Return (seq, id) of the next URLs that have changed, oldest first."""
    sql = "SELECT seq, id FROM urls WHERE seq IS NOT NULL AND (seq, id) > (?, ?)"
    return await db.fetch(f"{sql} ORDER BY seq, id LIMIT {limit}", state.seq, state.id)


async def changed_after(db: Database, seq: int, ids: Iterable[int]) -> set[int]:
    rows = await db.fetch("SELECT id, seq FROM urls WHERE id IN (??)", list(ids))
    return {id for id, last in rows if (last or 0) > seq}


async def crawled_urls(db: Database, ids: Iterable[int]) -> dict[int, CrawledUrl]:
    rows = await db.fetch(
        "SELECT urls.id, url, state, dropped, entry, target_id, noindex, title, media_type,"
        " last_modified, changed_at, language, changes, coalesce(length(targets), 0) / 4 FROM urls"
        " LEFT JOIN documents ON documents.id = urls.id"
        " LEFT JOIN out_links ON out_links.id = urls.id WHERE urls.id IN (??)",
        list(ids),
    )
    return {id: CrawledUrl(id, url, State(state), *rest) for id, url, state, *rest in rows}


async def hosts_of(db: Database, ids: list[int]) -> dict[int, str]:
    sql = "SELECT urls.id, name FROM urls JOIN hosts ON hosts.id = host_id WHERE urls.id IN (??)"
    return {row[0]: row[1] for row in await db.fetch(sql, ids)}


async def fetched_count(db: Database) -> int:
    return int(await db.value("SELECT sum(urls) FROM counts WHERE state = 'fetched'") or 0)


async def indexed_pages(db: Database, ids: Iterable[int]) -> dict[int, IndexedPage]:
    sql = f"SELECT {', '.join(IndexedPage._fields)} FROM search_pages WHERE id IN (??)"
    return {row[0]: IndexedPage(*row) for row in await db.fetch(sql, list(ids))}


async def save_pages(db: Database, pages: Mapping[int, IndexedPage | None], edit: int) -> None:
    """Store or delete the pages' rows, once their former texts have left the inverted index."""
    rows = [(*page, edit) for page in pages.values() if page]
    await db.upsert("search_pages", (*IndexedPage._fields, "edit"), rows)
    gone = [id for id, page in pages.items() if page is None]
    await db.execute("DELETE FROM search_pages WHERE id IN (??)", gone)
    await db.execute("DELETE FROM search_former_texts WHERE id IN (??)", list(pages))


async def anchors_of(db: Database, ids: Iterable[int]) -> dict[int, Anchors]:
    sql = "SELECT id, staff, other FROM search_anchors WHERE id IN (??)"
    return {id: Anchors(staff, other) for id, staff, other in await db.fetch(sql, list(ids))}


async def profiles_since(db: Database, edit: int) -> tuple[Ids, Ids, Ids]:
    """Return the ids, lengths and languages of the pages that were saved after an edit."""
    column = f"(id * {1 << 32} + length * 64 + language)"
    packed = await ids_where(db, column, "search_pages WHERE edit > ?", edit)
    return packed >> 32, (packed & 0xFFFFFFFF) >> 6, packed & 63


async def unread_documents(db: Database) -> Ids:
    """Return the office documents that have no text. The condition is that of an index."""
    kinds = "'pdf', 'word', 'spreadsheet', 'slides'"
    return await ids_where(db, "id", f"search_pages WHERE text_hash IS NULL AND kind IN ({kinds})")


async def indexed_copies(db: Database) -> dict[int, int]:
    """Return the indexed duplicates, each with its original."""
    rows = await db.fetch("SELECT id, copy_of FROM search_pages WHERE copy_of IS NOT NULL")
    return {row[0]: row[1] for row in rows}


async def all_pages(db: Database) -> Ids:
    return np.sort(await ids_where(db, "id", "search_pages"))


async def pages_among(
    db: Database, ids: list[int], kinds: list[str] | None, start: int, end: int
) -> Ids:
    """Return those modified from `start` to before `end`, and of one of the kinds if given."""
    source = "search_pages WHERE id IN (??) AND modified_at >= ? AND modified_at < ?"
    if kinds is None:
        return await ids_where(db, "id", source, ids, start, end)
    return await ids_where(db, "id", f"{source} AND kind IN (??)", ids, start, end, kinds)


async def unfetched_among(db: Database, ids: list[int]) -> Sequence[Row]:
    """Return (id, url) of those URLs that the index knows only by the links to them."""
    sql = "SELECT id, url FROM urls WHERE id IN (??) AND NOT EXISTS"
    return await db.fetch(f"{sql} (SELECT 1 FROM search_pages WHERE id = urls.id)", ids)


async def former_texts(db: Database, ids: list[int]) -> dict[int, str]:
    sql = "SELECT id, body FROM search_former_texts WHERE id IN (??)"
    return {row[0]: row[1] for row in await db.fetch(sql, ids)}


async def pages_with_text(db: Database, after: int, limit: int) -> Sequence[Row]:
    """Return (id, url) of the next pages that have a text."""
    sql = "SELECT texts.id, url FROM texts JOIN urls ON urls.id = texts.id WHERE texts.id > ?"
    return await db.fetch(f"{sql} ORDER BY texts.id LIMIT {limit}", after)


async def ids_in_state(db: Database, state: State, condition: str = "") -> Ids:
    source = "urls WHERE host_id IN (SELECT host_id FROM counts WHERE state = ?) AND state = ?"
    return await ids_where(db, "id", f"{source} {condition}", state, state)


async def locked(db: Database) -> Ids:
    return np.concatenate(
        [await ids_in_state(db, state) for state in (State.LOGIN, State.FORBIDDEN)]
    )
