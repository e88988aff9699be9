"""The endpoints that only read."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from frontrank._queries import backlinks as links
from frontrank._queries import queue
from frontrank._queries.explain import Explanation
from frontrank._queries.explain import explain as explanation_of
from frontrank._queries.status import HostStatus, Status
from frontrank._queries.status import hosts as all_hosts
from frontrank._queries.status import status as status_of
from frontrank._queries.top import TopRow
from frontrank._queries.top import top as top_rows
from frontrank._search.finding import search as find
from frontrank._search.results import Hit
from frontrank._web.api.paging import Listing, Paged
from frontrank._web.questions import MAX_ROWS, AboutUrl, Host, Question, Ranked, Searching
from frontrank._web.service import Call
from storage.records import State


class HostsQuestion(Paged):
    outside: bool = Field(False, description="Also list the hosts that are out of scope.")


class TopQuestion(Paged, Ranked):
    state: State | None = Field(None, description="Only URLs in this state.")
    host: Host = None


class NextQuestion(Paged):
    host: Host = None


class PriorityQuestion(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


class BacklinksQuestion(Paged, AboutUrl):
    direction: Literal["in", "out"] = Field("in", description="`out` lists the page's own links.")


class SearchQuestion(Paged, Searching):
    limit: int = Field(10, ge=1, le=100, description="The most rows in one answer.")


@dataclass(frozen=True)
class Priorities:
    rows: list[queue.PriorityRow]


@dataclass(frozen=True)
class Found:
    rows: list[Hit]
    next_cursor: str | None
    total: int
    ranking: str
    topic: str | None
    partial: bool
    hosts: dict[str, int]
    notes: list[str]


async def status(call: Call, asked: Question) -> Status:
    """How far the crawl is, and whether it is running, idle or stuck."""
    return await status_of(call.db)


async def hosts(call: Call, asked: HostsQuestion) -> Listing[HostStatus]:
    """The hosts and their health, the largest first."""
    return asked.part_of(await all_hosts(call.db, outside=asked.outside))


async def top(call: Call, asked: TopQuestion) -> Listing[TopRow]:
    """All known URLs by published rank."""
    return asked.listing(
        await top_rows(
            call.db, **asked.window, state=asked.state, host=asked.host, ranking=asked.ranking
        )
    )


async def next_urls(call: Call, asked: NextQuestion) -> Listing[queue.NextRow]:
    """The queue in priority order."""
    return asked.listing(await queue.next_urls(call.db, **asked.window, host=asked.host))


async def priority(call: Call, asked: PriorityQuestion) -> Priorities:
    """The state, rank, priority and place in the queue of each URL, in the order given."""
    return Priorities(await queue.priorities(call.db, asked.urls, ranking=asked.ranking))


async def explain(call: Call, asked: AboutUrl) -> Explanation:
    """All that is known of one URL, and where its rank comes from."""
    return await explanation_of(call.db, call.settings, asked.url, ranking=asked.ranking)


async def backlinks(call: Call, asked: BacklinksQuestion) -> Listing[links.Link]:
    """The links to a URL, or from it, in rank order."""
    query = links.backlinks if asked.direction == "in" else links.out_links
    return asked.listing(await query(call.db, asked.url, **asked.window, ranking=asked.ranking))


async def search(call: Call, asked: SearchQuestion) -> Found:
    """The pages that best answer some words."""
    found = await find(
        call.db, call.settings, asked.q, **asked.window, **asked.options, within=call.searchable
    )
    page = asked.listing(found.hits)
    about = found.total, found.ranking, found.topic, found.partial, found.hosts, found.notes
    return Found(page.rows, page.next_cursor, *about)
