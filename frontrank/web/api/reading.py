"""The endpoints that only read."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from frontrank.config.crawl import Revisit
from frontrank.queries import backlinks as links
from frontrank.queries import queue
from frontrank.queries.budgets import parse_start
from frontrank.queries.explain import Explanation
from frontrank.queries.explain import explain as explanation_of
from frontrank.queries.status import HostStatus, Status
from frontrank.queries.status import hosts as all_hosts
from frontrank.queries.status import status as status_of
from frontrank.queries.top import TopRow
from frontrank.queries.top import pages as own_pages
from frontrank.queries.top import top as top_rows
from frontrank.storage.records import State
from frontrank.web.api.paging import Listing, Paged
from frontrank.web.questions import MAX_ROWS, AboutUrl, Host, Question, Ranked, Text
from frontrank.web.service import Call


class HostsQuestion(Paged):
    outside: bool = Field(False, description="Also list the hosts that are out of scope.")


class TopQuestion(Paged, Ranked):
    state: State | None = Field(None, description="Only URLs in this state.")
    host: Host = None


class PagesQuestion(Paged):
    state: State | None = Field(None, description="URLs in this state, and not pages that work.")
    host: Host = None
    ranking: Text | None = Field(None, description="Unless given, `usage`, or else `content`.")


class NextQuestion(Paged):
    host: Host = None
    revisit: Revisit | None = Field(None, description="Add retries and revisits: due ones, or all.")
    at: Text | None = Field(None, description="Plan for a run at 22:00, in 8h, or on 2026-03-01.")

    @property
    def reads_all(self) -> bool:
        return self.revisit is not None


class PriorityQuestion(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


class BacklinksQuestion(Paged, AboutUrl):
    direction: Literal["in", "out"] = Field("in", description="`out` lists the page's own links.")


@dataclass(frozen=True)
class Plan:
    rows: list[queue.NextRow]
    next_cursor: str | None
    total: int | None  # This and the next two are given with `revisit`.
    freshness: float | None
    freshness_after: float | None  # Once these rows, and those before them, are fetched.


@dataclass(frozen=True)
class Priorities:
    rows: list[queue.PriorityRow]


async def status(call: Call, asked: Question) -> Status:
    """How far the crawl is, and whether it is running, idle or stuck."""
    return await status_of(call.db)


async def hosts(call: Call, asked: HostsQuestion) -> Listing[HostStatus]:
    """The hosts and their health, the largest first."""
    return asked.part_of(await all_hosts(call.db, outside=asked.outside))


async def pages(call: Call, asked: PagesQuestion) -> Listing[TopRow]:
    """The site's own pages: by use if there is an access log, or else by authors' links."""
    return asked.listing(
        await own_pages(
            call.db, **asked.window, state=asked.state, host=asked.host, ranking=asked.ranking
        )
    )


async def top(call: Call, asked: TopQuestion) -> Listing[TopRow]:
    """All known URLs by published rank."""
    return asked.listing(
        await top_rows(
            call.db, **asked.window, state=asked.state, host=asked.host, ranking=asked.ranking
        )
    )


async def next_urls(call: Call, asked: NextQuestion) -> Plan:
    """What will be fetched, in order. With `revisit`, also the freshness that it buys."""
    plan = await queue.plan(
        call.db,
        call.settings,
        **(asked.exact_window if asked.revisit else asked.window),
        host=asked.host,
        revisit=asked.revisit,
        at=parse_start(asked.at, revisit=asked.revisit),
    )
    part = asked.listing(plan.rows, plan.total)
    return Plan(part.rows, part.next_cursor, plan.total, plan.freshness, plan.freshness_after)


async def priority(call: Call, asked: PriorityQuestion) -> Priorities:
    """The state, rank, priority, place and next visit of each URL, in the order given."""
    return Priorities(
        await queue.priorities(call.db, asked.urls, ranking=asked.ranking, settings=call.settings)
    )


async def explain(call: Call, asked: AboutUrl) -> Explanation:
    """All that is known of one URL, and where its rank comes from."""
    return await explanation_of(call.db, call.settings, asked.url, ranking=asked.ranking)


async def backlinks(call: Call, asked: BacklinksQuestion) -> Listing[links.Link]:
    """The links to a URL, or from it, in rank order."""
    query = links.backlinks if asked.direction == "in" else links.out_links
    return asked.listing(await query(call.db, asked.url, **asked.window, ranking=asked.ranking))
