"""The endpoints for an outside fetcher. They pass through to the engine, which holds the queue."""

import os
import socket
from asyncio import IncompleteReadError
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from frontrank.common.errors import JobError
from frontrank.features.outside_fetchers.lending import Result, call_engine
from frontrank.queries.params import Params
from frontrank.storage.engines import reports
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.problems import unavailable
from frontrank.web.service import Call


class LeaseOrder(Params):
    count: int = Field(1, ge=1, le=1000, description="The most URLs that can be requested at once.")


class ResultsOrder(Params):
    results: list[Result] = Field(max_length=1000)


@dataclass(frozen=True)
class Lease:
    lease: str
    url: str


@dataclass(frozen=True)
class Leases:
    rows: list[Lease]
    seconds: float  # After which a URL without a result has failed, and is retried.
    finished: bool  # Nothing is queued, lent or due.


@dataclass(frozen=True)
class Receipts:
    accepted: list[bool]  # For each result in turn: false if its lease had run out.


async def lease(call: Call, asked: LeaseOrder) -> Leases:
    """Take the best URLs that politeness allows now. Request each at once, without redirects."""
    answer = await _ask_engine(call, asked)
    return Leases([Lease(**row) for row in answer["rows"]], answer["seconds"], answer["finished"])


async def results(call: Call, asked: ResultsOrder) -> Receipts:
    """Hand in the status and links of leased URLs."""
    return Receipts(await _ask_engine(call, asked))


async def _ask_engine(call: Call, order: Params) -> Any:
    ours = socket.gethostname(), os.getppid()
    lenders = [r.lender for r in await reports(call.db) if (r.machine, r.pid) == ours and r.lender]
    if not lenders and call.settings.serve.fetch:
        raise JobError("this daemon does its own fetching. Start it with --no-fetch.")
    try:
        return await call_engine(lenders[0], order.model_dump())
    except (IndexError, OSError, IncompleteReadError):
        raise unavailable("The engine is not ready. Try again shortly.") from None


ENDPOINTS = [
    Endpoint("POST", "lease", Role.CONTROL, lease),
    Endpoint("POST", "results", Role.CONTROL, results),
]
