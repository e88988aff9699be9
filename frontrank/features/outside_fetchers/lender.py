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

from frontrank.common.timing import Spawn
from frontrank.crawler.engine.engine import Engine
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.http.messages import Response
from frontrank.crawler.parse.html.links import tidy_anchor
from frontrank.crawler.urls import resolve
from frontrank.features.outside_fetchers.routes import MAX_BYTES, Result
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
            server = await asyncio.start_unix_server(self._serve, path, limit=MAX_BYTES)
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
        most = self._engine.settings.limits.links

        def replace_links(visit: Visit) -> None:
            if visit.content and result.links is not None:
                links: dict[str, str] = {}
                for link in result.links[:most]:
                    url = resolve(visit.url, link.url)
                    if url and url != visit.url and not links.get(url):
                        links[url] = tidy_anchor(link.text)
                visit.content.links, visit.content.anchors = list(links), list(links.values())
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
