"""Serves the generated site from a process of its own, with as little work as HTTP/1.1 allows."""

import asyncio
import ctypes
import multiprocessing
import resource
import time
from functools import partial
from http import HTTPStatus
from typing import Self, cast

import psutil
import uvloop

from benchmarks.generated_site import HOSTS, Site, address

EDITED = 20
_FORK = multiprocessing.get_context("fork")


class SiteServer:
    """It notes when each page was asked for, so the crawler's speed is measured from outside."""

    def __init__(self, site: Site, port: int, most_noted: int) -> None:
        self._site, self._port = site, port
        self._times = _FORK.RawArray(ctypes.c_double, most_noted)
        self._count = _FORK.RawValue(ctypes.c_long)
        self._dead_link = _FORK.RawArray(ctypes.c_char, 100)
        self._listening = _FORK.Event()
        self._process = _FORK.Process(target=lambda: uvloop.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self._process.start()
        while not self._listening.wait(0.1):
            if not self._process.is_alive():
                raise SystemExit(f"The site cannot be served at {address(0)}:{self._port}.")
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def take_times(self) -> list[float]:
        """On the monotonic clock, since the last call. Call it while nothing is crawling."""
        count, self._count.value = self._count.value, 0
        return self._times[:count]

    def add_dead_link(self, path: str) -> None:
        """From now on, the first host's `EDITED` page links to this path too."""
        self._dead_link.value = path.encode()

    def cpu(self) -> float:
        return sum(psutil.Process(self._process.pid).cpu_times()[:2])

    def respond(self, host: int, path: str) -> bytes:
        status, text = 404, ""
        if (page := self._site.page_at(host, path)) is not None:
            status, text = self._site.answer(host, page)
            if (host, page) == (0, EDITED) and (gone := self._dead_link.value.decode()):
                text = text.replace("</main>", f'<a href="{gone}">Gone</a></main>')
            if self._count.value < len(self._times):
                self._times[self._count.value] = time.monotonic()
                self._count.value += 1
        header, body = (f"Location: {text}\r\n", "") if status == 301 else ("", text)
        if status == 200:
            header = f'ETag: "69ecb498-{len(body):x}"\r\n'
            header += "Last-Modified: Sat, 25 Apr 2026 12:33:28 GMT\r\n"
        return (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n{header}"
            f"Content-Type: text/html; charset=utf-8\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode("ascii")

    async def _serve(self) -> None:
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 10_000), most_files))
        self._site.answer(0, 0)  # Its texts are drawn at the first request.
        loop = asyncio.get_running_loop()
        for host in range(HOSTS):
            await loop.create_server(partial(_Connection, self, host), address(host), self._port)
        self._listening.set()
        await asyncio.Future()


class _Connection(asyncio.Protocol):
    def __init__(self, server: SiteServer, host: int) -> None:
        self._server, self._host, self._unread = server, host, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        *requests, self._unread = (self._unread + data).split(b"\r\n\r\n")
        for request in requests:
            path = request.split(b" ", 2)[1].decode()
            self._transport.write(self._server.respond(self._host, path))
