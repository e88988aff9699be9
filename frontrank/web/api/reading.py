"""The core's endpoints that only read."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.queries.backlinks import links
from frontrank.queries.explain import explain
from frontrank.queries.params import MAX_ROWS, Params, Ranked
from frontrank.queries.queue import NextParams, Plan, PriorityRow, plan, priorities
from frontrank.queries.status import HostStatus, hosts, status
from frontrank.queries.top import pages, top
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint, Paged
from frontrank.web.service import Call, Lane


class HostsParams(Params):
    outside: bool = Field(False, description="Also list the hosts that are out of scope.")


async def _hosts(call: Call, params: HostsParams, *, limit: int, offset: int) -> list[HostStatus]:
    """The hosts and their health, the largest first."""
    return (await hosts(call.db, outside=params.outside))[offset : offset + limit]


class PagedNext(Paged, NextParams):
    @property
    def reads_all(self) -> bool:
        return self.revisit is not None


@dataclass(frozen=True)
class PlanPart(Plan):
    next_cursor: str | None = None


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


class PriorityParams(Ranked):
    urls: list[str] = Field(max_length=MAX_ROWS)


@dataclass(frozen=True)
class PriorityRows:
    rows: list[PriorityRow]


async def _priority(call: Call, params: PriorityParams) -> PriorityRows:
    """Give the state, rank, priority, place and next visit of each URL, in the order given."""
    rows = await priorities(call.db, params.urls, ranking=params.ranking, settings=call.settings)
    return PriorityRows(rows)


ENDPOINTS = [
    Endpoint("GET", "status", Role.READ, status),
    Endpoint("GET", "hosts", Role.READ, _hosts),
    Endpoint("GET", "pages", Role.READ, pages),
    Endpoint("GET", "top", Role.READ, top, Lane.QUICK),
    Endpoint("GET", "next", Role.READ, _next, Lane.QUICK),
    Endpoint("POST", "priority", Role.READ, _priority, Lane.QUICK),
    Endpoint("GET", "explain", Role.READ, explain),
    Endpoint("GET", "backlinks", Role.READ, links),
]
