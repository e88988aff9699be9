"""The API's endpoints about broken links."""

from dataclasses import dataclass
from typing import Any

from pydantic import Field

from frontrank.features.linkrot.broken.history import DayRow, MendedLinkRow
from frontrank.features.linkrot.broken.rows import BrokenRow, GroupRow, LinkRow, PageRow
from frontrank.features.linkrot.broken.survey import Survey
from frontrank.features.linkrot.broken.views import ListName, list_rows
from frontrank.features.linkrot.selection import Grouping, LinkFilter
from frontrank.features.linkrot.whatif.routes import whatif
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Listing, Paged
from frontrank.web.service import Call, Lane


class BrokenParams(Paged, LinkFilter):
    pass


class GroupsParams(BrokenParams):
    by: Grouping = Field("host", description="Of the linking pages.")


@dataclass(frozen=True)
class Trend:
    rows: list[DayRow]


async def _listing(call: Call, params: BrokenParams, name: ListName) -> Listing[Any]:
    survey = await Survey.open(call.db, call.settings, params)
    return params.listing(await list_rows(survey, name, **params.window))


async def broken(call: Call, params: BrokenParams) -> Listing[BrokenRow]:
    """Dead and forbidden URLs, by the rank that flows into them."""
    return await _listing(call, params, "target")


async def links(call: Call, params: BrokenParams) -> Listing[LinkRow]:
    """Each broken link on each page, by the rank that flows along it."""
    return await _listing(call, params, "link")


async def pages(call: Call, params: BrokenParams) -> Listing[PageRow]:
    """The pages to mend, by the rank that their own broken links cost them."""
    return await _listing(call, params, "page")


async def groups(call: Call, params: GroupsParams) -> Listing[GroupRow]:
    """Broken links summed by host, directory or owner."""
    return await _listing(call, params, params.by)


async def mended(call: Call, params: BrokenParams) -> Listing[MendedLinkRow]:
    """The links that were taken out or work again, the latest first."""
    return await _listing(call, params, "mended-link")


async def trend(call: Call, params: LinkFilter) -> Trend:
    """The broken links of each day, oldest first."""
    survey = await Survey.open(call.db, call.settings, params)
    return Trend(await list_rows(survey, "trend", limit=None))


ENDPOINTS = [
    Endpoint("GET", "broken", Role.READ, broken),
    Endpoint("GET", "broken/links", Role.READ, links),
    Endpoint("GET", "broken/pages", Role.READ, pages),
    Endpoint("GET", "broken/groups", Role.READ, groups),
    Endpoint("GET", "broken/mended", Role.READ, mended),
    Endpoint("GET", "broken/trend", Role.READ, trend),
    Endpoint("POST", "whatif", Role.READ, whatif, Lane.SLOW),
]
