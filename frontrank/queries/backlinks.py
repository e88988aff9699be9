"""The links to a page, and those from it."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontrank.common.errors import JobError, UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.urls import meanings_of
from frontrank.queries.links import (
    Ids,
    Written,
    as_written,
    flows_from,
    largest_first,
    picked,
    sources_of,
)
from frontrank.queries.params import Flag, UrlParams
from frontrank.queries.ranks import check_ranking, published
from frontrank.queries.recent import ends_of, recent_links
from frontrank.storage.database import Database
from frontrank.storage.documents import links_of, titles_of
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import rows_by_id, rows_by_url

_BATCH = 5000


class UnknownUrl(JobError):
    pass


class LinksParams(UrlParams):
    direction: Annotated[Literal["in", "out"], Flag("--out", sets="out")] = Field(
        "in", description="With `out`, list the page's own links, with each target's state."
    )


@dataclass(frozen=True)
class Link:
    url: str  # The other end of the link, which `rank`, `state` and the rest describe.
    rank: float
    flow: float  # The rank that the link passes on.
    anchor: str
    via: str | None  # The URL as linked, if that is a redirect or a duplicate.
    state: State
    http_status: int | None
    title: str | None


async def find_url(db: Database, text: str) -> UrlRow:
    """The row of a URL as a person typed it: the scheme or the last slash may be missing."""
    try:
        urls = meanings_of(text)
    except CrawlError as error:
        raise UsageError(str(error)) from None
    spellings = []
    for url in urls:
        spellings += [url, url.removesuffix("/") if url.endswith("/") else f"{url}/"]
    rows = await rows_by_url(db, spellings)
    for spelling in spellings:
        if spelling in rows and rows[spelling].dropped != Dropped.FORGOTTEN:
            return rows[spelling]
    raise UnknownUrl(
        f"the crawl does not know {urls[0]}. Check it, or queue it with `frontrank add`."
    )


async def links(
    db: Database, params: LinksParams, *, limit: int | None, offset: int = 0
) -> list[Link]:
    """List the links to a URL or from it, in rank order."""
    query = backlinks if params.direction == "in" else out_links
    return await query(db, params.url, limit=limit, offset=offset, ranking=params.ranking)


async def backlinks(
    db: Database, url: str, *, limit: int | None, offset: int = 0, ranking: str = DEFAULT
) -> list[Link]:
    """In rank order. A redirect or a duplicate is answered for the page that it stands for."""
    async with db.snapshot():
        ranks, row = await published(db), await find_url(db, url)
        [id] = await _ends(ranks, [row.id])
        return await links_to(db, ranks, id, limit=limit, offset=offset, ranking=ranking)


async def count_links_to(ranks: Generation, id: int) -> int:
    if len((recent := await recent_links(ranks)).changed):
        return len((await sources_of(ranks, [id], recent))[0])
    start, stop = await ranks.at(Array.BACKLINK_STARTS, [id, id + 1])
    return max(int(stop - start), 0)


async def links_to(
    db: Database,
    ranks: Generation,
    id: int,
    *,
    limit: int | None,
    offset: int = 0,
    by: Literal["rank", "flow"] = "rank",
    ranking: str = DEFAULT,
) -> list[Link]:
    """The links to a URL as of now, with the ranks as published."""
    check_ranking(ranks, ranking)
    wanted = await count_links_to(ranks, id) if limit is None else offset + limit
    found: list[Link] = []
    async for sources, scores, flows in _best_sources(ranks, id, by, ranking, wanted):
        pages = sources.tolist()
        written = await as_written(ranks, [(page, id) for page in pages])
        rows, titles = await rows_by_id(db, pages), await titles_of(db, pages)
        found += [
            _link(rows[page], scores[n], flows[n], written[page, id], titles.get(page))
            for n, page in enumerate(pages)
            if (page, id) in written
        ]
        if len(found) >= wanted:
            break
    return found[offset:wanted]


async def _best_sources(
    ranks: Generation, id: int, by: str, ranking: str, wanted: int
) -> AsyncIterator[tuple[Ids, NDArray[Any], NDArray[Any]]]:
    """The pages that link to a URL, with their ranks and flows, a few at a time."""
    step, name = min(max(wanted, 1), _BATCH), PerRanking.RANK.of(ranking)
    recent = await recent_links(ranks)
    # They are published in this order, which holds unless a page that links here has changed.
    if (by, ranking) == ("flow", DEFAULT) and not len(recent.sources_of(id)):
        start, stop = (await ranks.at(Array.BACKLINK_STARTS, [id, id + 1])).tolist()
        while start < stop:
            sources = await ranks.read(Array.BACKLINK_SOURCES, start, min(start + step, stop))
            sources = sources[~recent.has_changed(sources)]
            scores = await ranks.at(name, sources)
            yield sources, scores, await flows_from(ranks, scores, sources)
            start, step = start + step, min(2 * step, _BATCH)
        return
    [sources] = await sources_of(ranks, [id], recent)
    scores = await picked(ranks, name, sources)
    flows = await flows_from(ranks, scores, sources, recent)
    for places in largest_first(scores if by == "rank" else flows, step):
        yield sources[places], scores[places], flows[places]


async def out_links(
    db: Database, url: str, *, limit: int | None, offset: int = 0, ranking: str = DEFAULT
) -> list[Link]:
    """A page's links as last read, the best target first. A redirect is followed to its page."""
    async with db.snapshot():
        ranks, row = await published(db), await find_url(db, url)
        check_ranking(ranks, ranking)
        [id] = await _ends(ranks, [row.id]) if row.state is State.REDIRECT else [row.id]
        linked, anchors = (await links_of(db, [id])).get(id, ((), ()))
        ends = await _ends(ranks, linked)
        rows, titles = await rows_by_id(db, {*linked, *ends}), await titles_of(db, ends)
        scores = await ranks.at(PerRanking.RANK.of(ranking), ends)
        page = np.array([id], np.int32)
        own = await ranks.at(PerRanking.RANK.of(ranking), page)
        [flow] = await flows_from(ranks, own, page, await recent_links(ranks))
    found, counted = [], {id}
    for first, end, anchor, score in zip(linked, ends, anchors, scores, strict=True):
        if Dropped.FORGOTTEN not in (rows[first].dropped, rows[end].dropped):
            # Links to one page count once, and those to itself or to a dropped URL not at all.
            passed = 0.0 if end in counted or rows[end].dropped else flow
            written = Written(anchor, None if first == end else rows[first].url)
            found.append(_link(rows[end], score, passed, written, titles.get(end)))
            counted.add(end)
    return sorted(found, key=lambda link: -link.rank)[offset:][:limit]


async def _ends(ranks: Generation, ids: Sequence[int]) -> list[int]:
    """What each URL stands for: itself, if it is dropped."""
    aliases = (await ends_of(ranks, ids)).tolist()
    return [id if alias < 0 else alias for id, alias in zip(ids, aliases, strict=True)]


def _link(row: UrlRow, rank: float, flow: float, written: Written, title: str | None) -> Link:
    return Link(row.url, float(rank), float(flow), *written, row.state, row.http_status, title)
