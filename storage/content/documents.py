"""What pages held when they last worked: their facts, links and text."""

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import NamedTuple

from frontrank.storage.content.blocks import Body
from frontrank.storage.database import Database, Row
from frontrank.storage.packing import compressed, pack_ids, unpack_ids, unpack_text


@dataclass(slots=True)
class Document:
    """The columns are explained in the schema."""

    id: int
    title: str | None = None
    media_type: str | None = None
    size: int | None = None
    etag: str | None = None
    last_modified: str | None = None
    noindex: int = 0
    body_hash: int | None = None
    content_hash: int | None = None
    canonical_id: int | None = None
    changed_at: float = 0.0
    changes: float = 0.0  # The number of edits that have been seen.
    notes: str | None = None
    language: str | None = None
    reader: int | None = None
    robots: str | None = None
    spelling_hash: int | None = None
    changed_places: bytes | None = None
    is_incomplete: int = 0


class OutLinks(NamedTuple):
    """A page's links as linked, so a target may be a redirect, a duplicate or dropped."""

    targets: Sequence[int]
    anchors: Sequence[str]
    in_content: bytes | None = None  # For each, 1 if it stands in the main content.
    href_forms: bytes | None = None  # For each, the ways in which it is written: see the schema.


_COLUMNS = [field.name for field in fields(Document)]


async def documents_by_id(db: Database, ids: Iterable[int]) -> dict[int, Document]:
    wanted = list(ids)
    sql = f"SELECT {', '.join(_COLUMNS)} FROM documents WHERE id IN (??)"
    return {row[0]: Document(*row) for row in await db.look_up(sql, wanted)} if wanted else {}


async def titles_of(db: Database, ids: Iterable[int]) -> dict[int, str | None]:
    return await db.mapping("SELECT id, title FROM documents WHERE id IN (??)", list(ids))


async def links_of(db: Database, ids: Iterable[int]) -> dict[int, OutLinks]:
    wanted = list(ids)
    sql = "SELECT id, targets, anchors, in_content, href_forms FROM out_links WHERE id IN (??)"
    links = {}
    for id, targets, anchors, *flags in await db.look_up(sql, wanted) if wanted else ():
        texts = unpack_text(anchors).split("\n") if targets else []
        links[id] = OutLinks(unpack_ids(targets), texts, *flags)
    return links


async def all_packed_links(db: Database) -> AsyncIterator[Sequence[Row]]:
    """Yield (id, packed targets) for every page, in order of id, some thousands at a time."""
    last = -1
    sql = "SELECT id, targets FROM out_links WHERE id > ? ORDER BY id LIMIT 20000"
    while rows := await db.fetch(sql, last):
        yield rows
        last = rows[-1][0]


async def texts_of(db: Database, ids: Iterable[int]) -> dict[int, str]:
    wanted = list(ids)
    rows = await db.fetch("SELECT id, body FROM texts WHERE id IN (??)", wanted) if wanted else ()
    return {id: text for id, text in rows if text}


async def bodies_of(db: Database, ids: Iterable[int]) -> dict[int, Body]:
    """Return the main content of each page whose text is kept."""
    wanted, sql = list(ids), "SELECT id, body, markup FROM texts WHERE id IN (??)"
    rows = await db.fetch(sql, wanted) if wanted else ()
    return {id: Body(text, markup) for id, text, markup in rows}


async def save_documents(db: Database, documents: Iterable[Document]) -> None:
    await db.upsert("documents", _COLUMNS, list(map(attrgetter(*_COLUMNS), documents)))


async def save_links(db: Database, links: Mapping[int, OutLinks]) -> None:
    rows = [
        (id, pack_ids(targets), compressed("\n".join(anchors).encode()), *flags)
        for id, (targets, anchors, *flags) in links.items()
    ]
    await db.upsert("out_links", ("id", "targets", "anchors", "in_content", "href_forms"), rows)


async def save_bodies(db: Database, bodies: Mapping[int, Body | None]) -> None:
    """Store each page's main content. With None, delete it and its earlier versions."""
    rows = [(id, *body) for id, body in bodies.items() if body is not None]
    await db.upsert("texts", ("id", "body", "markup"), rows)
    if emptied := [id for id, body in bodies.items() if body is None]:
        for table in ("texts", "page_versions"):
            await db.execute(f"DELETE FROM {table} WHERE id IN (??)", emptied)


async def erase_texts(db: Database, ids: list[int]) -> None:
    """Delete all that pages say or said. The next request for each is unconditional."""
    if ids:
        await save_bodies(db, dict.fromkeys(ids))
        await db.execute("UPDATE documents SET is_incomplete = 1 WHERE id IN (??)", ids)


async def erase(db: Database, ids: list[int]) -> None:
    """Delete everything that is stored of pages, but for their rows and events."""
    for table in ("documents", "out_links", "texts", "page_versions", "top_ranks"):
        await db.execute(f"DELETE FROM {table} WHERE id IN (??)", ids)
    await db.execute("DELETE FROM history WHERE url_id IN (??)", ids)
