"""What can be exported, as batches of rows. Read them inside one `db.snapshot()`."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from frontrank.common.batches import batched
from frontrank.common.dates import http_time
from frontrank.common.languages import detect_language
from frontrank.queries.ranks import Standing, standings
from frontrank.queries.top import TopRow
from frontrank.storage.content.blocks import Body
from frontrank.storage.content.documents import (
    Document,
    OutLinks,
    bodies_of,
    documents_by_id,
    links_of,
    titles_of,
)
from frontrank.storage.content.listing import is_indexable, is_live
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import WITH_LINKS, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id, url_count

_URLS_A_BATCH = 4096
_ENDS_REMEMBERED = 200_000
_PAGES_A_BATCH = 256  # With their texts or their links, which may be large.
_ENDS = "SELECT id, url, host_id, state, http_status FROM urls WHERE id IN (??) AND dropped = 0"


class _LinkEnd(NamedTuple):
    url: str
    host_id: int
    state: str
    http_status: int | None


@dataclass(frozen=True)
class ExportedPage:
    url: str
    rank: float
    score: float
    title: str | None
    media_type: str | None
    size: int | None
    fetched_at: datetime | None
    modified_at: datetime | None  # The server's Last-Modified, or else the last edit that we saw.
    text: str | None
    markdown: str | None
    language: str | None
    meta: dict[str, str]


@dataclass
class ExportedLink:
    source: str
    target: str
    anchor: str
    target_state: str
    target_status: int | None


class Export:
    """A crawl and its published ranks. URLs found since then come last, with rank 0."""

    def __init__(
        self, ranks: Generation, ranking: str, host_ids: list[int] | None, *, self_links: bool
    ) -> None:
        self._ranks, self._db, self._ranking = ranks, ranks.db, ranking
        self._hosts, self._self_links = host_ids, self_links
        self._host_set = set(host_ids or ())

    async def ranks(self, *, without_aliases: bool = False) -> AsyncIterator[list[TopRow]]:
        """Yield every URL, best first."""
        alias = (await self._ranks.read(Array.ALIAS)).data
        async for batch in self._best_first():
            titles = await titles_of(self._db, (row.id for row, _ in batch))
            yield [
                TopRow(
                    r.url, s.rank, s.score, s.percentile, r.state, r.http_status, titles.get(r.id)
                )
                for r, s in batch
                if not without_aliases or _end_of(r.id, alias) == r.id
            ]

    async def pages(self, *, with_text: bool = True) -> AsyncIterator[list[ExportedPage]]:
        """Yield what a search engine may index, best first: no duplicates, and no `noindex`."""
        async for everything in self._best_first():
            live = [(r, s) for r, s in everything if is_live(r.state, r.dropped, r.worked_at)]
            for batch in batched(live, _PAGES_A_BATCH):
                ids = [row.id for row, _ in batch]
                documents = await documents_by_id(self._db, ids)
                bodies = await bodies_of(self._db, ids) if with_text else {}
                yield [
                    exported_page(row, standing, documents[row.id], bodies.get(row.id))
                    for row, standing in batch
                    if is_indexable(documents.get(row.id))
                ]

    async def links(self, *, inner_only: bool = False) -> AsyncIterator[list[ExportedLink]]:
        """Yield the links as they are ranked: each once, and through redirects and duplicates.

        With `inner_only`, both ends are among `ranks(without_aliases=True)`.
        """
        alias = (await self._ranks.read(Array.ALIAS)).data  # Quicker to index than the array.
        ends: dict[int, _LinkEnd] = {}  # Most links lead to URLs that were read before.
        pages = [id for state in WITH_LINKS for id in await ids_in(self._db, state, self._hosts)]
        for ids in batched(sorted(pages), _PAGES_A_BATCH):
            anchors: dict[int, dict[int, str]] = {}
            for source, links in (await links_of(self._db, ids)).items():
                if not inner_only or _end_of(source, alias) == source:
                    anchors[source] = _anchors_by_target(links, alias)
                    if not self._self_links:
                        anchors[source].pop(source, None)
            if len(ends) > _ENDS_REMEMBERED:
                ends.clear()
            unread = list(set(ids).union(*anchors.values()).difference(ends))
            ends |= {row[0]: _LinkEnd(*row[1:]) for row in await self._db.fetch(_ENDS, unread)}
            yield [
                ExportedLink(ends[source].url, end.url, anchor, end.state, end.http_status)
                for source in ids
                if source in anchors and source in ends
                for target, anchor in anchors[source].items()
                if (end := ends.get(target)) and (not inner_only or self._covers(end.host_id))
            ]

    async def _best_first(self) -> AsyncIterator[list[tuple[UrlRow, Standing]]]:
        order, known = PerRanking.ORDER.of(self._ranking), await url_count(self._db)
        for start in range(0, known, _URLS_A_BATCH):
            stop = min(start + _URLS_A_BATCH, known)
            ids = (await self._ranks.read(order, start, stop)).tolist()
            ids += range(start + len(ids), stop)
            rows = await rows_by_id(self._db, ids)
            ids = [id for id in ids if not rows[id].dropped and self._covers(rows[id].host_id)]
            found = await standings(self._ranks, ids, self._ranking)
            yield [(rows[id], standing) for id, standing in zip(ids, found, strict=True)]

    def _covers(self, host_id: int) -> bool:
        return self._hosts is None or host_id in self._host_set


def _end_of(id: int, alias: memoryview) -> int:
    """Follow redirects and duplicates. A URL that is newer than the ranks has no alias yet."""
    return alias[id] if id < len(alias) else id


def _anchors_by_target(links: OutLinks, alias: memoryview) -> dict[int, str]:
    """Return the first text that is not empty for each URL that a page's links end at."""
    anchors: dict[int, str] = {}
    for target, anchor in zip(links.targets, links.anchors, strict=False):
        end = _end_of(target, alias)
        if not anchors.get(end):
            anchors[end] = anchor
    return anchors


def exported_page(
    row: UrlRow, standing: Standing, document: Document, body: Body | None
) -> ExportedPage:
    modified_at = http_time(document.last_modified)
    if modified_at is None and document.changes:
        modified_at = document.changed_at
    return ExportedPage(
        url=row.url,
        rank=standing.rank,
        score=standing.score,
        title=document.title,
        media_type=document.media_type,
        size=document.size,
        fetched_at=_datetime(row.worked_at),
        modified_at=_datetime(modified_at),
        text=body.text if body else None,
        markdown=body.markdown() if body else None,
        language=document.language or (detect_language(body.text) if body else None),
        meta=body.meta() if body else {},
    )


def _datetime(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else datetime.fromtimestamp(int(unix_time), UTC)
