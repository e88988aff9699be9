"""The endpoints about broken links."""

from typing import Literal

from pydantic import Field

from frontrank._linkrot import mending
from frontrank._linkrot.broken import BrokenRow
from frontrank._linkrot.broken import broken as broken_rows
from frontrank._web.api.paging import Listing, Paged
from frontrank._web.questions import Selecting
from frontrank._web.service import Call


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
