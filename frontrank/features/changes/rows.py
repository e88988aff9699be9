"""The rows of the change feed. Each says what a page is now, so to apply one twice does no harm."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal, TypeAlias

from xxhash import xxh3_64_hexdigest

from frontrank.features.export.rows import ExportedPage, exported_page
from frontrank.features.search.tables import link_texts
from frontrank.queries.ranks import standings
from frontrank.storage.content.documents import bodies_of, documents_by_id
from frontrank.storage.content.listing import Why, is_indexable, why_unlisted
from frontrank.storage.ranks.generations import Generation
from frontrank.storage.urls import rows_by_id

_ANCHORS = 10


@dataclass(frozen=True)
class _PageRow:
    op: str
    id: str
    url: str


@dataclass(frozen=True)
class Upsert(ExportedPage, _PageRow):
    op: Literal["upsert"]
    changed_at: float  # When a change was last seen, or else the first fetch.
    hash: str
    anchors: list[str]


@dataclass(frozen=True)
class Delete(_PageRow):
    op: Literal["delete"]
    why: Why


@dataclass(frozen=True)
class RankUpdate(_PageRow):
    """A page's new score, and the texts of the links to it."""

    op: Literal["rank"]
    score: float
    anchors: list[str]


@dataclass(frozen=True)
class Reset:
    op: Literal["reset"]


PageChange: TypeAlias = Upsert | Delete | RankUpdate
Change: TypeAlias = PageChange | Reset


def page_id(url: str) -> str:
    """Derive a page's id from its URL alone, so that it is the same in every store."""
    return sha256(url.encode()).hexdigest()[:32]


async def rows_for(
    ranks: Generation, ranking: str, ids: Sequence[int], *, rank_only: Collection[int] = ()
) -> dict[int, PageChange]:
    """Return an upsert or a delete for each URL, or for one in `rank_only` at most a rank row."""
    db = ranks.db
    urls, documents = await rows_by_id(db, ids), await documents_by_id(db, ids)
    whys = {id: why_unlisted(urls[id], indexable=is_indexable(documents.get(id))) for id in ids}
    listed = [id for id in ids if whys[id] is None]
    stands = dict(zip(listed, await standings(ranks, listed, ranking), strict=True))
    bodies = await bodies_of(db, (id for id in listed if id not in rank_only))
    anchors = await link_texts(db, listed)
    rows: dict[int, PageChange] = {}
    for id in ids:
        url, commonest = urls[id].url, anchors.get(id, [])[:_ANCHORS]
        if why := whys[id]:
            if id not in rank_only:
                rows[id] = Delete("delete", page_id(url), url, why)
        elif id in rank_only:
            rows[id] = RankUpdate("rank", page_id(url), url, stands[id].score, commonest)
        else:
            page = documents[id]
            exported = exported_page(urls[id], stands[id], page, bodies.get(id))
            content = exported.text or page.content_hash or (page.size, page.last_modified)
            rows[id] = Upsert(
                op="upsert",
                id=page_id(url),
                changed_at=page.changed_at,
                hash=xxh3_64_hexdigest(f"{page.title}\n{content}".encode()),
                anchors=commonest,
                **vars(exported),
            )
    return rows
