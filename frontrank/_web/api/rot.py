"""The endpoints about broken links."""

from typing import Literal

from pydantic import Field

from frontrank._linkrot import mending
from frontrank._linkrot.broken import BrokenRow
from frontrank._linkrot.broken import broken as broken_rows
from frontrank._queries.selection import Selection, parse_since
from frontrank._web.access import Role
from frontrank._web.api.endpoints import Endpoint
from frontrank._web.api.paging import Listing, Paged
from frontrank._web.questions import Host, Question, Text
from frontrank._web.service import Call
from storage.records import State


class Selecting(Question):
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
        )


class BrokenQuestion(Paged, Selecting):
    pass


class GroupsQuestion(BrokenQuestion):
    by: Literal["host", "directory", "owner"] = Field("host", description="Of the linking pages.")


async def broken(call: Call, asked: BrokenQuestion) -> Listing[BrokenRow]:
    """Dead and forbidden URLs, by the rank that flows into them."""
    return asked.listing(
        await broken_rows(call.db, call.settings, **asked.window, only=asked.selection)
    )


async def pages(call: Call, asked: BrokenQuestion) -> Listing[mending.PageRow]:
    """The pages to mend, by the rank that they lose."""
    return asked.listing(
        await mending.pages_to_mend(call.db, call.settings, **asked.window, only=asked.selection)
    )


async def groups(call: Call, asked: GroupsQuestion) -> Listing[mending.GroupRow]:
    """Broken links summed by host, directory or owner."""
    return asked.listing(
        await mending.groups(
            call.db, call.settings, by=asked.by, **asked.window, only=asked.selection
        )
    )


ENDPOINTS = [
    Endpoint("GET", "broken", Role.READ, broken),
    Endpoint("GET", "broken/pages", Role.READ, pages),
    Endpoint("GET", "broken/groups", Role.READ, groups),
]
