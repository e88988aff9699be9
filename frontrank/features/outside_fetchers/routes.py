"""The endpoints for an outside fetcher. They pass through to the engine, which holds the queue.

Each call is one connection to the engine's private socket, with a line of JSON each way.
"""

import asyncio
import json
import os
import socket
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from frontrank.common.errors import JobError
from frontrank.queries.params import Params
from frontrank.storage.engines import reports
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.problems import unavailable
from frontrank.web.service import Call

MAX_BYTES = 64 << 20


class FoundLink(Params):
    url: str = Field(description="Absolute, or relative to the page.")
    text: str = ""


class Result(Params):
    lease: str
    status: int | None = Field(
        None, ge=100, le=599, description="Left out if there was no response."
    )
    error: str | None = Field(None, max_length=500, description="Why there was no response.")
    headers: dict[str, str] = Field({}, description="Above all Content-Type and Location.")
    seconds: float = Field(0, ge=0, le=86400, description="How long the response took.")
    html: str | None = Field(None, description="For the title, text, verdicts and links.")
    title: str = Field("", description="In place of `html`.")
    links: list[FoundLink] | None = Field(None, description="In place of those in `html`.")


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
    lent = await _ask_engine(call, asked)
    return Leases([Lease(**row) for row in lent["rows"]], lent["seconds"], lent["finished"])


async def results(call: Call, asked: ResultsOrder) -> Receipts:
    """Hand in the status and links of leased URLs."""
    return Receipts(await _ask_engine(call, asked))


async def _ask_engine(call: Call, order: Params) -> Any:
    ours = socket.gethostname(), os.getppid()
    lenders = [r.lender for r in await reports(call.db) if (r.machine, r.pid) == ours and r.lender]
    if not lenders and call.settings.serve.fetch:
        raise JobError("this daemon does its own fetching. Start it with --no-fetch.")
    try:
        reader, writer = await asyncio.open_unix_connection(lenders[0], limit=MAX_BYTES)
        with closing(writer):
            writer.write(json.dumps(order.model_dump()).encode() + b"\n")
            return json.loads(await reader.readuntil())
    except (IndexError, OSError, asyncio.IncompleteReadError):
        raise unavailable("The engine is not ready. Try again shortly.") from None


ENDPOINTS = [
    Endpoint("POST", "lease", Role.CONTROL, lease),
    Endpoint("POST", "results", Role.CONTROL, results),
]
