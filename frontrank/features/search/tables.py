"""The rows that both indexing and queries read: the index's own, and the crawl's."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from frontrank.storage.database import Database
from frontrank.storage.records import WITH_LINKS, State

Ids = NDArray[np.int64]
UNKNOWN_PROSE = 50
_UNLISTED = frozenset({State.DEAD, State.DUPLICATE, State.REDIRECT})


class IndexSettings(BaseModel):
    """The settings that decide what the index holds."""

    staff_urls: list[str] = []
    anchored_urls: int = 0
    without_text: list[str] = []  # Patterns whose texts are purged.


class IndexState(BaseModel):
    """How far the index has got. A pass derives the link texts of all URLs: see `anchors`."""

    seq: int = 0  # With `id`, the last change of the crawl that has been indexed.
    id: int = -1
    edits: int = 0  # Counts the writes to the index of pages.
    settings: IndexSettings = IndexSettings()
    is_applying_settings: bool = False  # Pages that were indexed earlier may not follow them yet.
    staff_urls: list[str] | None = None  # The patterns by which all link texts are divided, if any.
    pass_pending: bool = True  # Links have changed that only another pass would find.
    is_deriving: bool = False  # Link texts are being derived, or that was cut short.
    epoch: int = 0  # Grows with each erasure and new settings. Work that began earlier is void.
    needs_erasing: bool = False  # Words were removed that must leave no trace.
    has_lost_pages: bool = False  # Pages died or were closed. Their words go before a backup.

    @property
    def needs_pass(self) -> bool:
        return self.pass_pending or self.is_deriving

    def start_erasure(self) -> None:
        self.epoch += 1
        self.pass_pending = self.needs_erasing = True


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
    return IndexState.model_validate_json(await db.value("SELECT value FROM search_progress"))


@asynccontextmanager
async def updating_state(db: Database) -> AsyncIterator[IndexState]:
    """Open a transaction that also saves the changes made to the state."""
    async with db.transaction():
        state = await read_state(db)
        yield state
        await db.execute("UPDATE search_progress SET value = ?", state.model_dump_json())


async def crawled_urls(db: Database, ids: Iterable[int]) -> dict[int, CrawledUrl]:
    rows = await db.fetch(
        "SELECT urls.id, url, state, dropped, entry, target_id, noindex, title, media_type,"
        " last_modified, changed_at, language, changes, coalesce(length(targets), 0) / 4 FROM urls"
        " LEFT JOIN documents ON documents.id = urls.id"
        " LEFT JOIN out_links ON out_links.id = urls.id WHERE urls.id IN (??)",
        list(ids),
    )
    return {id: CrawledUrl(id, url, State(state), *rest) for id, url, state, *rest in rows}


async def fetched_count(db: Database) -> int:
    return int(await db.value("SELECT sum(urls) FROM counts WHERE state = 'fetched'") or 0)


async def indexed_pages(db: Database, ids: Iterable[int]) -> dict[int, IndexedPage]:
    sql = f"SELECT {', '.join(IndexedPage._fields)} FROM search_pages WHERE id IN (??)"
    return {row[0]: IndexedPage(*row) for row in await db.fetch(sql, list(ids))}


async def anchors_of(db: Database, ids: Iterable[int]) -> dict[int, Anchors]:
    """Return each URL's link texts, which are empty if none are stored."""
    found = dict.fromkeys(ids, Anchors())
    sql = "SELECT id, staff, other FROM search_anchors WHERE id IN (??)"
    return found | {id: Anchors(*sides) for id, *sides in await db.fetch(sql, list(found))}


def weighed_lines(anchors: str) -> list[tuple[int, str]]:
    """Return (weight, text) for each line. The weight grows by 1 each time that links double."""
    return [(int(line[0]), line[1:]) for line in anchors.split("\n") if line]


async def link_texts(db: Database, ids: Iterable[int]) -> dict[int, list[str]]:
    """Return the texts of the links to each URL that has any, the commonest first."""
    found = {}
    for id, sides in (await anchors_of(db, ids)).items():
        if lines := sorted(weighed_lines("\n".join(sides)), key=lambda line: (-line[0], line[1])):
            found[id] = list(dict.fromkeys(text for _, text in lines))
    return found
