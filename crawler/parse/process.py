"""Parsing in a process of its own, which keeps the event loop free and can be ended mid-page."""

import asyncio
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from frontrank.common.errors import JobError
from frontrank.common.logs import log
from frontrank.common.processes import ChildProcess
from frontrank.crawler.parse.jobs import Parsed, ParseJob
from frontrank.crawler.parse.sitemaps import SitemapJob
from frontrank.crawler.urls import origin_of

_MAX_CRASHES_IN_A_ROW = 20
# The worker's own timer counts CPU time, which stands still while it is stopped or starved.
_FROZEN_FACTOR, _FROZEN_EXTRA_SECONDS = 5, 10

Job = ParseJob | SitemapJob

# Options travel as bytes, so that the worker can cache the objects that it makes of them.
_pickle_options: Callable[[Any], Any] = lru_cache(maxsize=256)(pickle.dumps)


class ParserProcess:
    """One worker, which is replaced when it dies. Jobs queue up in its socket.

    Results come in order, so when the worker dies, the oldest open job is the one that it was on.
    The result of a job that fails is a `Parsed` with the problem.
    """

    def __init__(self, parse_seconds: Callable[[], float]) -> None:
        self.restarts = 0
        self.open_bytes = 0
        self._parse_seconds = parse_seconds
        self._open: deque[tuple[Job, asyncio.Future[Any]]] = deque()
        self._worker: ChildProcess | None = None
        self._suspect: asyncio.Future[Any] | None = None
        self._crashes_in_a_row = 0
        self._start()

    @property
    def pid(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    def close(self) -> None:
        """End the worker, and cancel its jobs. The next job starts another."""
        if self._worker:
            self._reader.cancel()
            self._worker.kill()
            self._worker = None
        while self._open:
            self._take_oldest().cancel()

    def close_if_idle(self) -> None:
        if not self._open:
            self.close()

    def submit(self, job: Job) -> asyncio.Future[Any]:
        """Send a job to the worker, and return the future of its result."""
        result = asyncio.get_running_loop().create_future()
        worker = self._worker or self._start()
        if not self._open:
            self._progress_at = time.monotonic()
        if isinstance(job, ParseJob):
            job = job._replace(options=_pickle_options(job.options))
        self._open.append((job, result))
        self.open_bytes += len(job.body)
        worker.send(job)
        return result

    def _start(self) -> ChildProcess:
        self._progress_at = time.monotonic()
        self._worker = ChildProcess(
            "frontrank.crawler.parse.worker:serve", str(self._parse_seconds()), own_session=True
        )
        self._reader = asyncio.create_task(self._read_results(self._worker))
        asyncio.get_running_loop().call_later(1, self._watch, self._worker)
        return self._worker

    async def _read_results(self, worker: ChildProcess) -> None:
        """Hand out the worker's results. When it dies, give its open jobs to a new one."""
        async for parsed in worker.messages():
            self._crashes_in_a_row = 0
            self._finish_oldest(parsed)
        status, self._worker = worker.kill(), None
        self.restarts += 1
        if self._open:
            self._blame_oldest(status)
        if self._open:
            replacement = self._start()
            for job, _ in self._open:
                replacement.send(job)

    def _watch(self, worker: ChildProcess) -> None:
        """Check once a second, for as long as it serves, whether a worker has frozen."""
        if worker is self._worker:
            timeout = _FROZEN_FACTOR * self._parse_seconds() + _FROZEN_EXTRA_SECONDS
            if self._open and time.monotonic() - self._progress_at > timeout:
                log.warning("The parser process has frozen, and is replaced.")
                worker.process.kill()
            asyncio.get_running_loop().call_later(1, self._watch, worker)

    def _take_oldest(self) -> asyncio.Future[Any]:
        self._progress_at = time.monotonic()
        job, result = self._open.popleft()
        self.open_bytes -= len(job.body)
        return result

    def _finish_oldest(self, parsed: object) -> None:
        if not (result := self._take_oldest()).done():
            result.set_result(parsed)

    def _blame_oldest(self, status: int) -> None:
        """Decide what the worker's death means for the job that it was on."""
        job, result = self._open[0]
        if status == -signal.SIGPROF:
            reason = f"took more than {self._parse_seconds():g} s to parse (limits.parse_seconds)"
            self._finish_oldest(Parsed(None, reason))
            # Its host may have sent more like it, so those of other hosts go first.
            slow = origin_of(job.url)
            self._open = deque(sorted(self._open, key=lambda each: origin_of(each[0].url) == slow))
        elif result is not self._suspect:
            self._suspect = result  # Someone else may have ended the worker: give it a second try.
        elif status > 0 or self._crashes_in_a_row >= _MAX_CRASHES_IN_A_ROW:
            self._fail_all(status)
        else:
            self._crashes_in_a_row += 1
            self._finish_oldest(Parsed(None, f"crashed the parser (signal {-status})"))

    def _fail_all(self, status: int) -> None:
        """Fail every open job, since no page is to blame when the worker cannot run at all."""
        message = f"the parser process keeps ending (status {status}). Install frontrank again."
        while self._open:
            if not (result := self._take_oldest()).done():
                result.set_exception(JobError(message))
