"""Sharing pages out among parser processes."""

import asyncio
import os
from operator import attrgetter
from typing import Self

from frontrank.crawler.parse.jobs import Parsed, ParseJob
from frontrank.crawler.parse.process import ParserProcess
from frontrank.crawler.parse.sitemaps import SitemapJob, parse_sitemap
from frontrank.storage.records import Sitemap

# The engine spends nearly as long on a page as the parser does, so it cannot keep more busy.
_MAX_PROCESSES = min(2, os.cpu_count() or 1)
_SITEMAP_TIME = 6  # A sitemap may take as long as this many pages.
_SITEMAP_IDLE_SECONDS = 30
_BACKLOG_BYTES = 1 << 20  # Some 20 ms of parsing.


class ParserPool:
    """It starts with one process, and adds another only once pages pile up."""

    def __init__(self, parse_seconds: float = 10.0) -> None:
        self.parse_seconds = parse_seconds
        self._processes: list[ParserProcess] = []
        self._for_sitemaps: ParserProcess | None = None

    @property
    def pids(self) -> list[int]:
        return [process.pid for process in self._processes if process.pid]

    @property
    def restarts(self) -> int:
        return sum(process.restarts for process in self._processes)

    async def __aenter__(self) -> Self:
        self._add_process()
        return self

    async def __aexit__(self, *_: object) -> None:
        for process in filter(None, [*self._processes, self._for_sitemaps]):
            process.close()

    async def parse(self, job: ParseJob) -> Parsed:
        """Parse a page in the least busy process. If that fails, the result has a `problem`."""
        process = min(self._processes, key=attrgetter("open_bytes"))
        if process.open_bytes > _BACKLOG_BYTES and len(self._processes) < _MAX_PROCESSES:
            process = self._add_process()
        parsed: Parsed = await process.submit(job)
        return parsed

    async def read_sitemap(self, job: SitemapJob) -> Sitemap:
        """Parse a sitemap. A large one gets its own process, so that no page waits behind it."""
        if job.is_small():
            return await asyncio.to_thread(parse_sitemap, *job)
        process = self._for_sitemaps = self._for_sitemaps or ParserProcess(
            lambda: _SITEMAP_TIME * self.parse_seconds
        )
        result = await process.submit(job)
        asyncio.get_running_loop().call_later(_SITEMAP_IDLE_SECONDS, process.close_if_idle)
        return result if isinstance(result, Sitemap) else Sitemap([], [], f"it {result.problem}")

    def _add_process(self) -> ParserProcess:
        self._processes.append(ParserProcess(lambda: self.parse_seconds))
        return self._processes[-1]
