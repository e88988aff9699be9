"""Lending URLs to an outside fetcher. They leave the same queue, under the same rules, as ours.

The queue is in the engine's process, so the web server's endpoints pass each call on to the
`Lender` there: one connection to its private socket, with a line of JSON each way.
"""

import asyncio
import json
import os
import secrets
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import Field

from frontrank.common.errors import JobError
from frontrank.common.timing import Spawn
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.html.links import PageLinks
from frontrank.crawler.parse.jobs import ParseOptions
from frontrank.crawler.urls import resolve
from frontrank.queries.params import Params
from frontrank.storage.engines import reports
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.records import Visit
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.service import Call, HttpError

if TYPE_CHECKING:  # The web server need not load the engine.
    from frontrank.crawler.engine.engine import Engine

_LONGEST_WAIT = 1.0  # For at least one URL.
_MAX_BYTES = 64 << 20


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
        reader, writer = await asyncio.open_unix_connection(lenders[0], limit=_MAX_BYTES)
        with closing(writer):
            writer.write(json.dumps(order.model_dump()).encode() + b"\n")
            return json.loads(await reader.readuntil())
    except (IndexError, OSError, asyncio.IncompleteReadError):
        raise HttpError(503, "The engine is not ready. Try again shortly.") from None


ENDPOINTS = [
    Endpoint("POST", "lease", Role.CONTROL, lease),
    Endpoint("POST", "results", Role.CONTROL, results),
]


class _Loan(NamedTuple):
    task: Task
    started: float
    expiry: asyncio.TimerHandle


class Lender:
    def __init__(self, engine: "Engine", spawn: Spawn) -> None:
        self._engine, self._spawn = engine, spawn
        self._loans: dict[str, _Loan] = {}

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        """Yield the path of a socket that only our own user can reach."""
        with TemporaryDirectory(prefix="frontrank-") as folder:
            path = str(Path(folder, "lender"))
            server = await asyncio.start_unix_server(self._serve, path, limit=_MAX_BYTES)
            with closing(server):
                yield path

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(asyncio.IncompleteReadError, OSError, StoreUnavailable):
            request = json.loads(await reader.readuntil())
            if "results" in request:
                reply: Any = [self._take_back(Result(**each)) for each in request["results"]]
            else:
                reply = await self._lend(request["count"])
            writer.write(json.dumps(reply).encode() + b"\n")
            await writer.drain()

    async def _lend(self, count: int) -> dict[str, Any]:
        engine, deadline = self._engine, time.monotonic() + _LONGEST_WAIT
        rows: list[dict[str, str]] = []
        while True:
            while len(rows) < count and (task := engine.scheduler.take()):
                rows.append({"lease": self._open_loan(task), "url": task.url})
            if rows or time.monotonic() >= deadline:
                break
            await asyncio.sleep(0.005)
        finished = not rows and await engine.is_idle()
        return {"rows": rows, "seconds": engine.settings.limits.fetch_seconds, "finished": finished}

    def _open_loan(self, task: Task) -> str:
        lease, seconds = secrets.token_urlsafe(12), self._engine.settings.limits.fetch_seconds
        timeout = Result(lease=lease, error="its lease ran out (limits.fetch_seconds)")
        expiry = asyncio.get_running_loop().call_later(seconds, self._take_back, timeout)
        self._loans[lease] = _Loan(task, time.monotonic(), expiry)
        return lease

    def _take_back(self, result: Result) -> bool:
        if (loan := self._loans.pop(result.lease, None)) is None:
            return False
        loan.expiry.cancel()
        options = ParseOptions(max_links=self._engine.settings.limits.links)

        def replace_links(visit: Visit) -> None:
            if visit.content and result.links is not None:
                links = PageLinks(visit.url, options, nofollow=False)
                for link in result.links:
                    links.add(resolve(visit.url, link.url), link.text)
                visit.content.links = list(links.anchors)
                visit.content.anchors = list(links.anchors.values())
                visit.content.in_content = visit.content.href_forms = None

        response, downloader = _response(loan.task.url, result), self._engine.downloader
        self._spawn(downloader.classify(loan.task, response, loan.started, replace_links))
        return True


def _response(url: str, result: Result) -> Response:
    if result.status is None:
        return Response(url, problem=result.error or "the fetcher had no answer")
    html = result.html
    if html is None and (result.title or result.links):
        # With its URL in it, so that it is not taken for a copy of a page with the same title.
        html = f"<!--{escape(url)}--><title>{escape(result.title)}</title>"
    body = None if html is None else html.encode()
    response = Response.received(url, result.status, result.headers.items(), body)
    response.seconds = result.seconds
    if html is not None:
        response.media_type, response.charset = "text/html", "utf-8"
    return response
