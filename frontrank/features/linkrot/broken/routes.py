"""The endpoints about broken links."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from frontrank.features.linkrot.broken.fixes import GroupRow, PageRow
from frontrank.features.linkrot.broken.history import DayRow, MendedLinkRow
from frontrank.features.linkrot.broken.urls import BrokenRow, LinkRow
from frontrank.features.linkrot.broken.views import View, listing
from frontrank.features.linkrot.whatif.routes import whatif
from frontrank.queries.selection import Selection, parse_since
from frontrank.storage.records import State
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Listing, Paged
from frontrank.web.questions import Host, Ranked, Text
from frontrank.web.service import Call


class Selecting(Ranked):
    """Which broken links. The host, directory and owner are those of the linking page."""

    state: Literal["dead", "forbidden"] | None = Field(None, description="Only such targets.")
    host: Host = None
    directory: Text | None = Field(None, description="Only links on pages in this directory.")
    owner: Text | None = Field(None, description="Only links on this owner's pages.")
    since: Text | None = Field(None, description="Only what is new since 2026-03-01, or 7d.")
    muted: bool = Field(False, description="List the muted links, and no others.")

    @property
    def selection(self) -> Selection:
        return Selection(
            state=State(self.state) if self.state else None,
            host=self.host,
            directory=self.directory,
            owner=self.owner,
            since=parse_since(self.since) if self.since else None,
            muted=self.muted,
            ranking=self.ranking,
        )


class BrokenQuestion(Paged, Selecting):
    pass


class GroupsQuestion(BrokenQuestion):
    by: Literal["host", "directory", "owner"] = Field("host", description="Of the linking pages.")


@dataclass(frozen=True)
class Trend:
    rows: list[DayRow]


async def _listed(call: Call, asked: BrokenQuestion, view: View) -> Listing[Any]:
    return asked.listing(
        await listing(call.db, call.settings, view, asked.selection, **asked.window)
    )


async def broken(call: Call, asked: BrokenQuestion) -> Listing[BrokenRow]:
    """Dead and forbidden URLs, by the rank that flows into them."""
    return await _listed(call, asked, "target")


async def links(call: Call, asked: BrokenQuestion) -> Listing[LinkRow]:
    """Each broken link on each page, by the rank that flows along it."""
    return await _listed(call, asked, "link")


async def pages(call: Call, asked: BrokenQuestion) -> Listing[PageRow]:
    """The pages to mend, by the rank that their own broken links cost them."""
    return await _listed(call, asked, "page")


async def groups(call: Call, asked: GroupsQuestion) -> Listing[GroupRow]:
    """Broken links summed by host, directory or owner."""
    return await _listed(call, asked, asked.by)


async def mended(call: Call, asked: BrokenQuestion) -> Listing[MendedLinkRow]:
    """The links that were taken out or work again, the latest first."""
    return await _listed(call, asked, "mended-link")


async def trend(call: Call, asked: Selecting) -> Trend:
    """The broken links of each day, oldest first."""
    return Trend(await listing(call.db, call.settings, "trend", asked.selection, limit=None))


ENDPOINTS = [
    Endpoint("GET", "broken", Role.READ, broken),
    Endpoint("GET", "broken/links", Role.READ, links),
    Endpoint("GET", "broken/pages", Role.READ, pages),
    Endpoint("GET", "broken/groups", Role.READ, groups),
    Endpoint("GET", "broken/mended", Role.READ, mended),
    Endpoint("GET", "broken/trend", Role.READ, trend),
    Endpoint("POST", "whatif", Role.READ, whatif),
]
