"""The endpoints that read the plan of requests."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.queries import queue
from frontrank.queries.params import MAX_ROWS, Ranked
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Paged
from frontrank.web.service import Call, Lane


class PagedNext(Paged, queue.NextParams):
    @property
    def reads_all(self) -> bool:
        return self.revisit is not None


class PriorityParams(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


@dataclass(frozen=True)
class PlanPart:
    rows: list[queue.NextRow]
    next_cursor: str | None
    total: int | None  # This and the next two are given with `revisit`.
    freshness: float | None
    freshness_after: float | None  # Once these rows, and those before them, are fetched.


@dataclass(frozen=True)
class PriorityRows:
    rows: list[queue.PriorityRow]


async def next_urls(call: Call, params: PagedNext) -> PlanPart:
    """List what will be fetched, in order. With `revisit`, also give the freshness that it buys."""
    plan = await queue.plan(
        call.db,
        call.settings,
        **(params.exact_window if params.revisit else params.window),
        host=params.host,
        revisit=params.revisit,
        at=params.start(params.revisit),
    )
    part = params.listing(plan.rows, plan.total)
    return PlanPart(part.rows, part.next_cursor, plan.total, plan.freshness, plan.freshness_after)


async def priority(call: Call, params: PriorityParams) -> PriorityRows:
    """Give the state, rank, priority, place and next visit of each URL, in the order given."""
    return PriorityRows(
        await queue.priorities(call.db, params.urls, ranking=params.ranking, settings=call.settings)
    )


ENDPOINTS = [
    Endpoint("GET", "next", Role.READ, next_urls, Lane.QUICK),
    Endpoint("POST", "priority", Role.READ, priority, Lane.QUICK),
]
