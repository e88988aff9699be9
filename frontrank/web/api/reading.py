"""The core's endpoints that only read."""

from frontrank.queries import backlinks as link_queries
from frontrank.queries import explain as explain_queries
from frontrank.queries import status as status_queries
from frontrank.queries import top as top_queries
from frontrank.queries.backlinks import Link, LinksParams
from frontrank.queries.explain import Explanation
from frontrank.queries.params import Params, UrlParams
from frontrank.queries.status import HostsParams, HostStatus, Status
from frontrank.queries.top import PagesParams, TopParams, TopRow
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Listing, Paged
from frontrank.web.service import Call, Lane


class PagedHosts(Paged, HostsParams): ...


class PagedPages(Paged, PagesParams): ...


class PagedTop(Paged, TopParams): ...


class PagedLinks(Paged, LinksParams): ...


async def status(call: Call, params: Params) -> Status:
    """How far the crawl is, and whether it is running, idle or stuck."""
    return await status_queries.status(call.db, call.settings)


async def hosts(call: Call, params: PagedHosts) -> Listing[HostStatus]:
    """The hosts and their health, the largest first."""
    return params.part_of(await status_queries.hosts(call.db, outside=params.outside))


async def pages(call: Call, params: PagedPages) -> Listing[TopRow]:
    """The site's own pages: by use if there is an access log, or else by authors' links."""
    return params.listing(await top_queries.pages(call.db, call.settings, params, **params.window))


async def top(call: Call, params: PagedTop) -> Listing[TopRow]:
    """All known URLs by published rank."""
    return params.listing(await top_queries.top(call.db, call.settings, params, **params.window))


async def explain(call: Call, params: UrlParams) -> Explanation:
    """All that is known of one URL, and where its rank comes from."""
    return await explain_queries.explain(call.db, call.settings, params.url, ranking=params.ranking)


async def backlinks(call: Call, params: PagedLinks) -> Listing[Link]:
    """The links to a URL, or from it, in rank order."""
    return params.listing(await link_queries.links(call.db, params, **params.window))


ENDPOINTS = [
    Endpoint("GET", "status", Role.READ, status),
    Endpoint("GET", "hosts", Role.READ, hosts),
    Endpoint("GET", "pages", Role.READ, pages),
    Endpoint("GET", "top", Role.READ, top, Lane.QUICK),
    Endpoint("GET", "explain", Role.READ, explain),
    Endpoint("GET", "backlinks", Role.READ, backlinks),
]
