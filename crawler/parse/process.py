"""Parsing in a process of its own, which keeps the event loop free and can be ended mid-page."""

import asyncio
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Callable

from crawler.errors import CrawlError
from crawler.parse.jobs import Parsed, ParseJob, ParseOptions
from crawler.parse.wire import LENGTH, framed, rebuilt

# It finds our modules where we did, whatever folder it is started in.
_START = """\
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGPROF, signal.SIG_DFL)
sys.path[:] = sys.argv[3:]
from crawler.parse.worker import serve
serve(int(sys.argv[1]), float(sys.argv[2]))
"""
# Otherwise glibc hands each page's memory back to the kernel, and asks for it again for the next.
_KEEP_FREED_MEMORY = {"MALLOC_TOP_PAD_": str(16 << 20), "MALLOC_MMAP_THRESHOLD_": str(16 << 20)}
_BUFFER_BYTES = 1 << 22
_MAX_DEATHS_IN_A_ROW = 20


class ParserProcess:
    """One worker, replaced when it dies. Jobs queue up in its socket, so it never waits for us.

    Answers come in order, so when the worker dies, the oldest open job is the one that it was on.
    """

    def __init__(self, parse_seconds: Callable[[], float]) -> None:
        self.restarts = 0
        self.open_bytes = 0
        self._parse_seconds = parse_seconds
        self._open: deque[tuple[ParseJob, asyncio.Future[Parsed]]] = deque()
        self._worker: _Worker | None = None
        self._suspect: ParseJob | None = None
        self._crashes_in_a_row = 0
        self._start()

    @property
    def pid(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    def close(self) -> None:
        if self._worker:
            self._worker.end()
            self._worker = None
        while self._open:
            self._take_oldest().cancel()

    def submit(self, job: ParseJob) -> asyncio.Future[Parsed]:
        answer = asyncio.get_running_loop().create_future()
        worker = self._worker or self._start()
        self._open.append((job, answer))
        self.open_bytes += len(job.body)
        worker.send(job)
        return answer

    def _take_oldest(self) -> asyncio.Future[Parsed]:
        job, answer = self._open.popleft()
        self.open_bytes -= len(job.body)
        return answer

    def _start(self) -> "_Worker":
        self._worker = _Worker(self._parse_seconds(), self._answered, self._died)
        return self._worker

    def _answered(self, parsed: Parsed) -> None:
        self._crashes_in_a_row = 0
        self._settle(parsed)

    def _settle(self, parsed: Parsed) -> None:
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
        job = self._open[0][0]
        if status == -signal.SIGPROF:
            reason = f"took more than {self._parse_seconds():g} s to parse (limits.parse_seconds)"
            self._settle(Parsed(None, reason))
        elif job is not self._suspect:
            self._suspect = job  # Someone else may have ended the worker: give it a second try.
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
        self, seconds: float, on_answer: Callable[[Parsed], None], on_death: Callable[[int], None]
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
        self._unsent, self._unread = bytearray(), bytearray()
        self._numbers: dict[ParseOptions, int] = {}
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._socket.fileno(), self._read)

    def send(self, job: ParseJob) -> None:
        number = self._numbers.get(job.options)
        if number is None:
            self._numbers[job.options] = len(self._numbers)
        options = job.options if number is None else number
        head = framed((job.url, len(job.body), *job[2:4], options, *job[5:]))
        was_clear = not self._unsent
        sent = self._write(head, job.body) if was_clear else 0
        self._unsent += head[sent:] + job.body[max(sent - len(head), 0) :]
        if was_clear and self._unsent:
            self._loop.add_writer(self._socket.fileno(), self._write_the_rest)

    def end(self) -> int:
        self._loop.remove_reader(self._socket.fileno())
        self._loop.remove_writer(self._socket.fileno())
        self.process.kill()
        self._socket.close()
        return self.process.wait()

    def _write(self, *parts: bytes | bytearray) -> int:
        try:
            return self._socket.sendmsg(parts)
        except BlockingIOError:
            return 0
        except ConnectionError:
            return sum(map(len, parts))  # The worker is dead, as the reader is about to find.

    def _write_the_rest(self) -> None:
        del self._unsent[: self._write(self._unsent)]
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
