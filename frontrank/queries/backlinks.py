"""The links to a page, and those from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from frontrank.common.errors import JobError, UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.urls import meanings_of
from frontrank.queries.links import (
    Written,
    as_written,
    flows_into,
    largest_first,
    sources_of,
)
from frontrank.queries.params import Flag, UrlParams
from frontrank.queries.ranks import check_ranking, published
from frontrank.queries.recent import ends_of, recent_links
from frontrank.storage.content.documents import links_of, titles_of
from frontrank.storage.database import Database
from frontrank.storage.ranks.flows import links_from
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import rows_by_id, rows_by_url

_BATCH = 5000


class UnknownUrl(JobError):
    pass


class ForgottenUrl(UnknownUrl):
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
    """Return the row of a URL as a person typed it. The scheme or last slash may be missing."""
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
    if rows:
        raise ForgottenUrl(
            f"the crawl does not know {urls[0]}: it was erased with `frontrank forget`, and links "
            "do not bring it back. `frontrank add` does."
        )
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
    """List the links to a URL in rank order; for a redirect or duplicate, to its canonical URL."""
    async with db.snapshot():
        ranks, row = await published(db), await find_url(db, url)
        [id] = await canonical_ids(ranks, [row.id])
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
    """List the links to a URL as of now, with the ranks as published."""
    check_ranking(ranks, ranking)
    wanted = await count_links_to(ranks, id) if limit is None else offset + limit
    found: list[Link] = []
    inflow = await flows_into(ranks, ranking, id, await recent_links(ranks))
    order = inflow.ranks if by == "rank" else inflow.flows
    for places in largest_first(order, min(max(wanted, 1), _BATCH)):
        pages = inflow.sources[places].tolist()
        written = await as_written(ranks, [(page, id) for page in pages])
        rows, titles = await rows_by_id(db, pages), await titles_of(db, pages)
        for page, rank, flow in zip(pages, inflow.ranks[places], inflow.flows[places], strict=True):
            if (page, id) in written:
                found.append(_link(rows[page], rank, flow, written[page, id], titles.get(page)))
        if len(found) >= wanted:
            break
    return found[offset:wanted]


async def out_links(
    db: Database, url: str, *, limit: int | None, offset: int = 0, ranking: str = DEFAULT
) -> list[Link]:
    """List a page's links as last read, the best target first. Redirects are followed."""
    async with db.snapshot():
        ranks, row = await published(db), await find_url(db, url)
        check_ranking(ranks, ranking)
        [id] = await canonical_ids(ranks, [row.id]) if row.state is State.REDIRECT else [row.id]
        linked, anchors = (await links_of(db, [id])).get(id, ((), ()))
        ends = await canonical_ids(ranks, linked)
        rows, titles = await rows_by_id(db, {*linked, *ends}), await titles_of(db, ends)
        scores = await ranks.at(PerRanking.RANK.of(ranking), ends)
        [own_rank] = await ranks.at(PerRanking.RANK.of(ranking), [id])
        [(targets, shares)] = await links_from(ranks, ranking, [id])
    flows = dict(zip(targets.tolist(), own_rank * shares, strict=True))
    found = []
    for first, end, anchor, score in zip(linked, ends, anchors, scores, strict=True):
        if Dropped.FORGOTTEN not in (rows[first].dropped, rows[end].dropped):
            flow = flows.pop(end, 0.0)  # Several links to one page pass rank once.
            written = Written(anchor, None if first == end else rows[first].url)
            found.append(_link(rows[end], score, flow, written, titles.get(end)))
    return sorted(found, key=lambda link: -link.rank)[offset:][:limit]


async def canonical_ids(ranks: Generation, ids: Sequence[int]) -> list[int]:
    """Return each URL's canonical URL, or the URL itself if it is dropped."""
    aliases = (await ends_of(ranks, ids)).tolist()
    return [id if alias < 0 else alias for id, alias in zip(ids, aliases, strict=True)]


def _link(row: UrlRow, rank: float, flow: float, written: Written, title: str | None) -> Link:
    return Link(row.url, float(rank), float(flow), *written, row.state, row.http_status, title)
