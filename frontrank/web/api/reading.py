"""The core's endpoints that only read."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.queries.backlinks import Link, LinksParams, links
from frontrank.queries.explain import Explanation, explain
from frontrank.queries.params import MAX_ROWS, Params, Ranked, UrlParams
from frontrank.queries.queue import NextParams, Plan, PriorityRow, plan, priorities
from frontrank.queries.status import HostStatus, Status, hosts, status
from frontrank.queries.top import PagesParams, TopParams, TopRow, pages, top
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Listing, Paged
from frontrank.web.service import Call, Lane


class PagedHosts(Paged):
    outside: bool = Field(False, description="Also list the hosts that are out of scope.")


class PagedPages(Paged, PagesParams): ...


class PagedTop(Paged, TopParams): ...


class PagedLinks(Paged, LinksParams): ...


class PagedNext(Paged, NextParams):
    @property
    def reads_all(self) -> bool:
        return self.revisit is not None


class PriorityParams(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


@dataclass(frozen=True)
class PlanPart(Plan):
    next_cursor: str | None = None


@dataclass(frozen=True)
class PriorityRows:
    rows: list[PriorityRow]


async def _status(call: Call, params: Params) -> Status:
    """How far the crawl is, and whether it is running, idle or stuck."""
    return await status(call.db, call.settings)


async def _hosts(call: Call, params: PagedHosts) -> Listing[HostStatus]:
    """The hosts and their health, the largest first."""
    return params.part_of(await hosts(call.db, outside=params.outside))


async def _pages(call: Call, params: PagedPages) -> Listing[TopRow]:
    """The site's own pages: by use if there is an access log, or else by authors' links."""
    return params.listing(await pages(call.db, call.settings, params, **params.window))


async def _top(call: Call, params: PagedTop) -> Listing[TopRow]:
    """All known URLs by published rank."""
    return params.listing(await top(call.db, call.settings, params, **params.window))


async def _explain(call: Call, params: UrlParams) -> Explanation:
    """All that is known of one URL, and where its rank comes from."""
    return await explain(call.db, call.settings, params.url, ranking=params.ranking)


async def _backlinks(call: Call, params: PagedLinks) -> Listing[Link]:
    """The links to a URL, or from it, in rank order."""
    return params.listing(await links(call.db, params, **params.window))


async def _next(call: Call, params: PagedNext) -> PlanPart:
    """List what will be fetched, in order. With `revisit`, also give the freshness that it buys."""
    found = await plan(
        call.db,
        call.settings,
        limit=params.limit,
        offset=params.offset,
        host=params.host,
        revisit=params.revisit,
        at=params.start(params.revisit),
    )
    return PlanPart(**vars(found), next_cursor=params.next_cursor(found.total))


async def _priority(call: Call, params: PriorityParams) -> PriorityRows:
    """Give the state, rank, priority, place and next visit of each URL, in the order given."""
    rows = await priorities(call.db, params.urls, ranking=params.ranking, settings=call.settings)
    return PriorityRows(rows)


ENDPOINTS = [
    Endpoint("GET", "status", Role.READ, _status),
    Endpoint("GET", "hosts", Role.READ, _hosts),
    Endpoint("GET", "pages", Role.READ, _pages),
    Endpoint("GET", "top", Role.READ, _top, Lane.QUICK),
    Endpoint("GET", "next", Role.READ, _next, Lane.QUICK),
    Endpoint("POST", "priority", Role.READ, _priority, Lane.QUICK),
    Endpoint("GET", "explain", Role.READ, _explain),
    Endpoint("GET", "backlinks", Role.READ, _backlinks),
]
