"""The links to a page, and those from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from frontrank.common.errors import JobError
from frontrank.crawler.urls import meanings_of
from frontrank.queries.links import Inflow, ends_of, flows_into, recent_links
from frontrank.queries.params import Flag, UrlParams
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.content.documents import links_of, titles_of
from frontrank.storage.database import Database
from frontrank.storage.ranks.flows import Floats, links_from
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import rows_by_id, rows_by_url

_BATCH = 2000


class UnknownUrl(JobError):
    pass


class LinksParams(UrlParams):
    direction: Annotated[Literal["in", "out"], Flag(hidden=True)] = Field(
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
    """Return the row of a URL as a person typed it, or raise UnknownUrl."""
    if row := await look_up_url(db, text):
        return row
    url = meanings_of(text)[0]
    raise UnknownUrl(f"the crawl does not know {url}. Check it, or queue it with `frontrank add`.")


async def look_up_url(db: Database, text: str) -> UrlRow | None:
    """Find a URL whose scheme or last slash may be missing. Raise UnknownUrl if it is erased."""
    spellings = []
    for url in meanings_of(text):
        spellings += [url, url.removesuffix("/") if url.endswith("/") else f"{url}/"]
    rows = await rows_by_url(db, spellings)
    for spelling in spellings:
        if spelling in rows and rows[spelling].dropped != Dropped.FORGOTTEN:
            return rows[spelling]
    if rows:
        raise UnknownUrl(
            f"the crawl does not know {spellings[0]}: it was erased with `frontrank forget`, and "
            "links do not bring it back. `frontrank add` does."
        )
    return None


async def links(
    db: Database, params: LinksParams, *, limit: int | None, offset: int = 0
) -> list[Link]:
    """List the links to a URL or from it in rank order, as of now, with the published ranks."""
    end = None if limit is None else offset + limit
    async with db.snapshot():
        ranks, row = await published(db), await find_url(db, params.url)
        check_ranking(ranks, params.ranking)
        [id] = await canonical_ids(ranks, [row.id])
        if params.direction == "out":
            id = id if row.state is State.REDIRECT else row.id  # A duplicate has its own links.
            return (await _links_from(ranks, params.ranking, id))[offset:end]
        inflow = await flows_into(ranks, params.ranking, id, await recent_links(ranks))
        return (await links_to(ranks, id, inflow, by=inflow.ranks, limit=end))[offset:]


async def links_to(
    ranks: Generation, id: int, inflow: Inflow, *, by: Floats, limit: int | None
) -> list[Link]:
    """Describe the links of `inflow` that are still there, those with the largest `by` first."""
    order, step = np.argsort(-by, kind="stable"), min(limit or _BATCH, _BATCH)
    found: list[Link] = []
    for start in range(0, len(order), step):
        places = order[start : start + step]
        pages = inflow.sources[places].tolist()
        written = await _as_written(ranks, pages, id)
        rows, titles = await rows_by_id(ranks.db, pages), await titles_of(ranks.db, pages)
        for page, rank, flow in zip(pages, inflow.ranks[places], inflow.flows[places], strict=True):
            if page in written:
                found.append(_link(rows[page], rank, flow, *written[page], titles.get(page)))
        if limit is not None and len(found) >= limit:
            break
    return found[:limit]


async def _as_written(
    ranks: Generation, pages: list[int], target: int
) -> dict[int, tuple[str, str | None]]:
    """Return the anchor of each page's link to the target, and the alias that it names, if any."""
    held = await links_of(ranks.db, pages)
    others = list({id for own in held.values() if target not in own.targets for id in own.targets})
    ends = await ends_of(ranks, others)
    rows = await rows_by_id(ranks.db, list(compress(others, ends == target)))
    aliases = {id: r.url for id, r in rows.items() if not r.dropped and r.target_id is not None}
    found = {}
    for page, (targets, anchors, *_) in held.items():
        linked = (
            target if target in targets else next((id for id in targets if id in aliases), None)
        )
        if linked is not None:
            found[page] = anchors[targets.index(linked)], aliases.get(linked)
    return found


async def _links_from(ranks: Generation, ranking: str, id: int) -> list[Link]:
    """List a page's links as last read, the best target first. Redirects are followed."""
    linked, anchors, *_ = (await links_of(ranks.db, [id])).get(id, ((), ()))
    ends = await canonical_ids(ranks, linked)
    rows, titles = await rows_by_id(ranks.db, {*linked, *ends}), await titles_of(ranks.db, ends)
    own_rank, *scores = await ranks.at(PerRanking.RANK.of(ranking), [id, *ends])
    [(targets, shares)] = await links_from(ranks, ranking, [id])
    flows = dict(zip(targets.tolist(), own_rank * shares, strict=True))
    found = []
    for first, end, anchor, score in zip(linked, ends, anchors, scores, strict=True):
        if Dropped.FORGOTTEN not in (rows[first].dropped, rows[end].dropped):
            flow = flows.pop(end, 0.0)  # Several links to one page pass rank once.
            via = None if first == end else rows[first].url
            found.append(_link(rows[end], score, flow, anchor, via, titles.get(end)))
    return sorted(found, key=lambda link: -link.rank)


async def canonical_ids(ranks: Generation, ids: Sequence[int]) -> list[int]:
    """Return each URL's canonical URL, or the URL itself if it is dropped."""
    aliases = (await ends_of(ranks, ids)).tolist()
    return [id if alias < 0 else alias for id, alias in zip(ids, aliases, strict=True)]


def _link(
    row: UrlRow, rank: float, flow: float, anchor: str, via: str | None, title: str | None
) -> Link:
    return Link(row.url, float(rank), float(flow), anchor, via, row.state, row.http_status, title)
