"""Parsing in a process of its own, which keeps the event loop free and can be ended mid-page."""

import asyncio
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from frontrank.common.logs import log
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.parse.jobs import Parsed, ParseJob, ParseOptions
from frontrank.crawler.parse.sitemaps import SitemapJob
from frontrank.crawler.parse.wire import LENGTH, framed, rebuilt
from frontrank.crawler.urls import origin_of

# It finds our modules where we did, whatever folder it is started in.
_START = """\
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGPROF, signal.SIG_DFL)
sys.path[:] = sys.argv[3:]
from frontrank.crawler.parse.worker import serve
serve(int(sys.argv[1]), float(sys.argv[2]))
"""
# Otherwise glibc hands each page's memory back to the kernel, and asks for it again for the next.
_KEEP_FREED_MEMORY = {"MALLOC_TOP_PAD_": str(16 << 20), "MALLOC_MMAP_THRESHOLD_": str(16 << 20)}
_BUFFER_BYTES = 1 << 22
_MAX_DEATHS_IN_A_ROW = 20
# The worker's own timer counts CPU time, which stands still while it is stopped or starved.
_FROZEN_FACTOR, _FROZEN_EXTRA_SECONDS = 5, 10

Job = ParseJob | SitemapJob


class ParserProcess:
    """One worker, replaced when it dies. Jobs queue up in its socket, so it never waits for us.

    Answers come in order, so when the worker dies, the oldest open job is the one that it was on.
    A job that fails is answered by a `Parsed` with the problem. With `idle_seconds`, a worker that
    has had no job for so long is ended, and the next job starts another.
    """

    def __init__(self, parse_seconds: Callable[[], float], idle_seconds: float = 0) -> None:
        self.restarts = 0
        self.open_bytes = 0
        self._parse_seconds = parse_seconds
        self._open: deque[tuple[Job, asyncio.Future[Any]]] = deque()
        self._worker: _Worker | None = None
        self._suspect: asyncio.Future[Any] | None = None
        self._idle_seconds = idle_seconds
        self._progress_at = 0.0
        self._watchdog: asyncio.TimerHandle | None = None
        self._crashes_in_a_row = 0
        self._start()

    @property
    def pid(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
        if self._worker:
            self._worker.end()
            self._worker = None
        while self._open:
            self._take_oldest().cancel()

    def submit(self, job: Job) -> asyncio.Future[Any]:
        answer = asyncio.get_running_loop().create_future()
        worker = self._worker or self._start()
        if not self._open:
            self._progress_at = time.monotonic()
        self._open.append((job, answer))
        self.open_bytes += len(job.body)
        worker.send(job)
        if self._watchdog is None:
            self._watch()
        return answer

    def _watch(self) -> None:
        """End a worker that has frozen. Its job then fares as after any other death."""
        self._watchdog, silence = None, time.monotonic() - self._progress_at
        if self._worker and self._open:
            if silence > _FROZEN_FACTOR * self._parse_seconds() + _FROZEN_EXTRA_SECONDS:
                log.warning("The parser process has frozen, and is replaced.")
                self._died(self._worker.end())
        elif not (self._worker and self._idle_seconds):
            return
        elif silence > self._idle_seconds:
            self.close()
            return
        self._watchdog = asyncio.get_running_loop().call_later(1, self._watch)

    def _take_oldest(self) -> asyncio.Future[Any]:
        self._progress_at = time.monotonic()
        job, answer = self._open.popleft()
        self.open_bytes -= len(job.body)
        return answer

    def _start(self) -> "_Worker":
        self._progress_at = time.monotonic()
        self._worker = _Worker(self._parse_seconds(), self._answered, self._died)
        return self._worker

    def _answered(self, parsed: object) -> None:
        self._crashes_in_a_row = 0
        self._settle(parsed)

    def _settle(self, parsed: object) -> None:
        if not (answer := self._take_oldest()).done():
            answer.set_result(parsed)

    def _died(self, status: int) -> None:
        self._worker = None
        self.restarts += 1
        if self._open:
            self._blame(status)
        if self._open:
            worker = self._start()
            for job, _ in self._open:
                worker.send(job)

    def _blame(self, status: int) -> None:
        job, answer = self._open[0]
        if status == -signal.SIGPROF:
            reason = f"took more than {self._parse_seconds():g} s to parse (limits.parse_seconds)"
            self._settle(Parsed(None, reason))
            # Its host may have sent more like it, so those of other hosts go first.
            slow = origin_of(job.url)
            self._open = deque(sorted(self._open, key=lambda each: origin_of(each[0].url) == slow))
        elif answer is not self._suspect:
            self._suspect = answer  # Someone else may have ended the worker: give it a second try.
        elif status > 0 or self._crashes_in_a_row >= _MAX_DEATHS_IN_A_ROW:
            self._give_up(status)
        else:
            self._crashes_in_a_row += 1
            self._settle(Parsed(None, f"crashed the parser (signal {-status})"))

    def _give_up(self, status: int) -> None:
        """No page is to blame when the worker cannot run at all."""
        message = f"the parser process keeps ending (status {status}). Install frontrank again."
        while self._open:
            if not (answer := self._take_oldest()).done():
                answer.set_exception(CrawlError(message))


class _Worker:
    """A parser process, and our end of the socket to it."""

    def __init__(
        self, seconds: float, on_answer: Callable[[object], None], on_death: Callable[[int], None]
    ) -> None:
        self._on_answer, self._on_death = on_answer, on_death
        self._socket, theirs = socket.socketpair()
        for end in (self._socket, theirs):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(os.getpid()), str(seconds), *sys.path],
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                env=_KEEP_FREED_MEMORY | os.environ,
                start_new_session=True,  # Ctrl-C is for the parent to handle.
            )
        self._socket.setblocking(False)
        self._unsent: deque[memoryview] = deque()
        self._unread = bytearray()
        self._numbers: dict[ParseOptions, int] = {}
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._socket.fileno(), self._read)

    def send(self, job: Job) -> None:
        head = framed((job.url, len(job.body), *self._details(job)))
        was_clear = not self._unsent
        sent = self._write(head, job.body) if was_clear else 0
        rests = memoryview(head)[sent:], memoryview(job.body)[max(sent - len(head), 0) :]
        self._unsent.extend(filter(None, rests))
        if was_clear and self._unsent:
            self._loop.add_writer(self._socket.fileno(), self._write_the_rest)

    def _details(self, job: Job) -> tuple[object, ...]:
        if isinstance(job, SitemapJob):
            return (job.limits,)
        number = self._numbers.get(job.options)
        if number is None:
            self._numbers[job.options] = len(self._numbers)
        return *job[2:4], job.options if number is None else number, *job[5:]

    def end(self) -> int:
        self._loop.remove_reader(self._socket.fileno())
        self._loop.remove_writer(self._socket.fileno())
        self.process.kill()
        self._socket.close()
        return self.process.wait()

    def _write(self, *parts: bytes | memoryview) -> int:
        try:
            return self._socket.sendmsg(parts)
        except BlockingIOError:
            return 0
        except ConnectionError:
            return sum(map(len, parts))  # The worker is dead, as the reader is about to find.

    def _write_the_rest(self) -> None:
        while self._unsent:
            first = self._unsent.popleft()
            if rest := first[self._write(first) :]:
                self._unsent.appendleft(rest)
                break
        if not self._unsent:
            self._loop.remove_writer(self._socket.fileno())

    def _read(self) -> None:
        try:
            data = self._socket.recv(1 << 17)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        if not data:
            self._on_death(self.end())
            return
        unread = self._unread
        unread += data
        while len(unread) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(unread)[0]
            if len(unread) < end:
                break
            self._on_answer(rebuilt(pickle.loads(unread[LENGTH.size : end])))
            del unread[:end]
