"""The endpoints that read the plan of requests."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.config.crawl import Revisit
from frontrank.queries import queue
from frontrank.queries.budgets import parse_start
from frontrank.queries.params import MAX_ROWS, Host, Ranked, Text
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Paged
from frontrank.web.service import Call, Lane


class NextParams(Paged):
    host: Host = None
    revisit: Revisit | None = Field(None, description="Add retries and revisits: due ones, or all.")
    at: Text | None = Field(None, description="Plan for a run at 22:00, in 8h, or on 2026-03-01.")

    @property
    def reads_all(self) -> bool:
        return self.revisit is not None


class PriorityParams(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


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


async def next_urls(call: Call, params: NextParams) -> Plan:
    """What will be fetched, in order. With `revisit`, also the freshness that it buys."""
    plan = await queue.plan(
        call.db,
        call.settings,
        **(params.exact_window if params.revisit else params.window),
        host=params.host,
        revisit=params.revisit,
        at=parse_start(params.at, revisit=params.revisit),
    )
    part = params.listing(plan.rows, plan.total)
    return Plan(part.rows, part.next_cursor, plan.total, plan.freshness, plan.freshness_after)


async def priority(call: Call, params: PriorityParams) -> Priorities:
    """The state, rank, priority, place and next visit of each URL, in the order given."""
    return Priorities(
        await queue.priorities(call.db, params.urls, ranking=params.ranking, settings=call.settings)
    )


ENDPOINTS = [
    Endpoint("GET", "next", Role.READ, next_urls, Lane.QUICK),
    Endpoint("POST", "priority", Role.READ, priority, Lane.QUICK),
]
