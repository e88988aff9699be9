"""Lending URLs to an outside fetcher. They leave the same queue, under the same rules, as ours."""

import asyncio
import json
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from frontrank.crawler.engine.engine import Engine
from frontrank.crawler.engine.outcome import Spawn
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.html.links import tidy_anchor
from frontrank.crawler.urls import resolve
from frontrank.features.outside_fetchers.lending import MAX_BYTES, FoundLink, Result
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.records import Visit

_LONGEST_WAIT = 1.0  # For at least one URL.


class _Loan(NamedTuple):
    task: Task
    started: float
    expiry: asyncio.TimerHandle


class Lender:
    def __init__(self, engine: Engine, spawn: Spawn) -> None:
        self._engine, self._spawn = engine, spawn
        self._loans: dict[str, _Loan] = {}

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        """Yield the path of a socket that only our own user can reach."""
        with TemporaryDirectory(prefix="frontrank-") as folder:
            path = str(Path(folder, "lender"))
            server = await asyncio.start_unix_server(self._answer, path, limit=MAX_BYTES)
            with closing(server):
                yield path

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(asyncio.IncompleteReadError, OSError, StoreUnavailable):
            request = json.loads(await reader.readuntil())
            if "results" in request:
                answer: Any = [self._take_back(Result(**each)) for each in request["results"]]
            else:
                answer = await self._lend(request["count"])
            writer.write(json.dumps(answer).encode() + b"\n")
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
        expiry = asyncio.get_running_loop().call_later(seconds, self._expire, lease)
        self._loans[lease] = _Loan(task, time.monotonic(), expiry)
        return lease

    def _expire(self, lease: str) -> None:
        self._take_back(Result(lease=lease, error="its lease ran out (limits.fetch_seconds)"))

    def _take_back(self, result: Result) -> bool:
        if (loan := self._loans.pop(result.lease, None)) is None:
            return False
        loan.expiry.cancel()
        most = self._engine.settings.limits.links

        def amend(visit: Visit) -> None:
            if visit.content and result.links is not None:
                links = _resolved(visit.url, result.links[:most])
                visit.content.links, visit.content.anchors = list(links), list(links.values())
                visit.content.in_content = visit.content.href_forms = None

        response = _response(loan.task.url, result)
        self._spawn(self._engine.downloader.classify(loan.task, response, loan.started, amend))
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


def _resolved(page: str, links: list[FoundLink]) -> dict[str, str]:
    anchors: dict[str, str] = {}
    for link in links:
        if (url := resolve(page, link.url)) and url != page and not anchors.get(url):
            anchors[url] = tidy_anchor(link.text)
    return anchors
