"""The most important URLs: all that are known, or the site's own pages."""

from collections.abc import AsyncIterator, Callable, Container, Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from frontrank.config.ranking import CONTENT, DEFAULT, USAGE
from frontrank.config.settings import Settings
from frontrank.queries.filters import PageFilter
from frontrank.queries.params import Flag, Ranked, Text
from frontrank.queries.ranks import check_ranking, published, standings
from frontrank.storage.content.documents import titles_of
from frontrank.storage.database import Database
from frontrank.storage.hosts import counts_by_host
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.records import BROKEN, Dropped, Entry, State, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id, url_count

_BATCH = 5000


class TopParams(Ranked, PageFilter):
    state: State | None = Field(None, description="Only URLs in this state.")


class PagesParams(PageFilter):
    state: State | None = Field(None, description="URLs in this state, and not pages that work.")
    ranking: Annotated[Text | None, Flag(metavar="NAME")] = Field(
        None, description="A ranking. Unless given, `usage` if there is a log, or else `content`."
    )


@dataclass(frozen=True)
class TopRow:
    url: str
    rank: float
    score: float
    percentile: float
    state: State
    http_status: int | None
    title: str | None


async def top(
    db: Database, settings: Settings, params: TopParams, *, limit: int | None, offset: int = 0
) -> list[TopRow]:
    """List all known URLs by published rank. Any found since then come last, with rank 0."""
    fits = params.matcher(settings.report)

    def is_wanted(row: UrlRow) -> bool:
        return row.dropped != Dropped.FORGOTTEN and fits(row.url)

    async with db.snapshot():
        return await _listed(await published(db), params, is_wanted, limit, offset)


async def pages(
    db: Database, settings: Settings, params: PagesParams, *, limit: int | None, offset: int = 0
) -> list[TopRow]:
    """List the site's own pages: by use if there is an access log, or else by authors' links."""
    fits, state = params.matcher(settings.report), params.state
    async with db.snapshot():
        counts = await counts_by_host(db, outside=False)
        # A host out of scope has broken URLs too, if links to it are checked.
        own = {id for id, states in counts.items() if states.keys() - {State.EXTERNAL, *BROKEN}}

        def is_own_page(row: UrlRow) -> bool:
            works = row.counts_as_working and row.state is not State.DUPLICATE
            is_page = not (row.dropped or row.entry & Entry.IMAGE)
            is_listed = works or state is not None
            return is_page and is_listed and row.host_id in own and fits(row.url)

        return await _listed(await published(db), params, is_own_page, limit, offset)


def ranking_for_pages(published: Container[str]) -> str:
    """Choose the best guess at what people read. A huge crawl has `content` only on request."""
    return next((name for name in (USAGE, CONTENT) if name in published), DEFAULT)


async def _listed(
    ranks: Generation,
    params: TopParams | PagesParams,
    is_wanted: Callable[[UrlRow], bool],
    limit: int | None,
    offset: int,
) -> list[TopRow]:
    ranking = params.ranking or ranking_for_pages(ranks.summary["rankings"])
    check_ranking(ranks, ranking)
    wanted = None if limit is None else offset + limit
    found = []
    async for ids in _best_first(ranks, ranking, params, wanted):
        rows = await rows_by_id(ranks.db, ids)
        found += [rows[id] for id in ids if is_wanted(rows[id])]
        if wanted is not None and len(found) >= wanted:
            break
    found = found[offset:wanted]
    ids = [row.id for row in found]
    titles = await titles_of(ranks.db, ids)
    return [
        TopRow(
            row.url, s.rank, s.score, s.percentile, row.state, row.http_status, titles.get(row.id)
        )
        for row, s in zip(found, await standings(ranks, ids, ranking), strict=True)
    ]


async def _best_first(
    ranks: Generation, ranking: str, params: TopParams | PagesParams, wanted: int | None
) -> AsyncIterator[list[int]]:
    """Yield the ids in that state and on those hosts, in rank order, a batch at a time."""
    state, host_ids = params.state, await params.host_ids(ranks.db)
    order = PerRanking.ORDER.of(ranking)
    if state is None and host_ids is None:
        for start, stop in _steps(ranks.length(order), wanted):
            yield (await ranks.read(order, start, stop)).tolist()
        ids = np.arange(ranks.length(order), await url_count(ranks.db))
    else:
        ids = np.sort(np.array(await ids_in(ranks.db, state, host_ids), np.int64))
        places = await ranks.at(PerRanking.PLACE.of(ranking), ids, missing=ranks.length(order) + 1)
        ids = ids[np.argsort(places, kind="stable")]
    for start, stop in _steps(len(ids), wanted):
        yield ids[start:stop].tolist()


def _steps(length: int, wanted: int | None) -> Iterator[tuple[int, int]]:
    """Yield the bounds of batches. They grow, since a filter may pass few of the best URLs."""
    start, step = 0, min(wanted or _BATCH, _BATCH)
    while start < length:
        yield start, start + step
        start, step = start + step, min(2 * step, _BATCH)
