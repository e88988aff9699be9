"""Processes that work for the engine. They are restarted if they crash, and never outlive it.

The parent pickles a job to the child's stdin. One more byte wakes the child or asks it to finish,
and the end of the pipe, however the parent went, ends it at once. The child writes a line to its
stdout as a heartbeat: an empty one, or why it cannot work.
"""

import asyncio
import ctypes
import gc
import os
import pickle
import select
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from frontrank.common.logs import log, logs_are_json, start_logging
from frontrank.config.settings import Settings
from frontrank.service.garbage import collect_as_a_service
from frontrank.service.launching import launch
from frontrank.storage.errors import StoreError

_LONGEST_REST = 30.0
_PATIENCE_ON_RELOAD = 1.0
_HEARTBEAT, _FROZEN_AFTER = 3.0, 30.0
_PR_SET_PDEATHSIG = 1
_WAKE, _FINISH = b"w", b"f"


class Child:
    def __init__(
        self, name: str, module: str, settings: Settings, more: object, listener: int | None = None
    ) -> None:
        self.name, self.restarts = name, 0
        self._module, self._settings, self._more, self._listener = module, settings, more, listener
        self.failure: str | None = None  # Why it does not stay up.
        self._rest = self._heard_at = self._silence = 0.0
        self._start()

    def keep_alive(self) -> None:
        """Call this now and then. A child that keeps crashing gets ever longer rests."""
        lived, has_ended = time.monotonic() - self._started_at, self._has_ended()
        if not has_ended and lived > _LONGEST_REST:
            self.failure = None
        if has_ended and lived >= self._rest:
            status = self._stop()
            log.warning("The %s ended with status %s; restarting it.", self.name, status)
            if self._rest > 1 and not self.failure:
                self.failure = f"the {self.name} keeps ending with status {status}: see the log"
            self._rest = (
                0.0 if lived > 2 * _LONGEST_REST else min(2 * self._rest + 1, _LONGEST_REST)
            )
            self.restarts += 1
            self._start()

    async def replace(self, settings: Settings) -> None:
        await self.finish(_PATIENCE_ON_RELOAD)
        self._settings = settings
        self._start()

    def wake(self) -> None:
        """End its rest, if it is taking one."""
        self._send(_WAKE)

    async def finish(self, patience: float) -> bool:
        """Let it complete its work for so many seconds, and return whether it did."""
        deadline = time.monotonic() + patience
        self._send(_FINISH)
        try:
            while not self._has_ended() and time.monotonic() < deadline:
                await asyncio.sleep(0.005)
        finally:
            status = self._stop()
        return status == 0

    def _has_ended(self) -> bool:
        """One that is frozen is ended. Time in which we did not listen is not held against it."""
        assert self._process.stdout
        now, has_ended = time.monotonic(), self._process.poll() is not None
        self._silence, self._heard_at = self._silence + min(now - self._heard_at, _HEARTBEAT), now
        if not self._process.stdout.closed and (said := self._process.stdout.read(1 << 16)):
            self._silence = 0.0
            self.failure = said.decode(errors="replace").strip() or self.failure
        if self._silence > _FROZEN_AFTER and not has_ended:
            log.warning("The %s has been frozen for %.0f s.", self.name, self._silence)
            self._process.kill()
            self._silence = 0.0
        return has_ended

    def _start(self) -> None:
        self._started_at = time.monotonic()
        self._process = launch(self._module, self._listener)
        self._heard_at, self._silence = self._started_at, 0.0
        assert self._process.stdout
        os.set_blocking(self._process.stdout.fileno(), False)
        job = pickle.dumps((self._settings, self._more, logs_are_json()))
        self._send(len(job).to_bytes(4) + job)

    def _send(self, data: bytes) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):
            while data:
                data = data[self._process.stdin.write(data) :]

    def _stop(self) -> int:
        assert self._process.stdin
        assert self._process.stdout
        self._process.kill()
        self._process.stdin.close()
        self._process.stdout.close()
        return self._process.wait()


def _read(size: int) -> bytes:
    """Unbuffered, so that the byte that asks us to finish stays in the pipe."""
    data = b""
    while len(data) < size and (part := os.read(0, size - len(data))):
        data += part
    return data


def work_for_parent(
    work: Callable[[Settings, Any, asyncio.Event], Awaitable[None]],
    run: Callable[[Any], object] = asyncio.run,
) -> None:
    """The child's main function. `work` also gets an event that asks it to finish."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)  # A service manager may signal every process.
    if sys.platform == "linux":  # Also if a call that holds the GIL keeps `listen` from running.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        settings, more, as_json = pickle.loads(_read(int.from_bytes(_read(4))))
    except (EOFError, pickle.UnpicklingError):  # The parent went before it had given us work.
        os._exit(1)
    gc.freeze()
    collect_as_a_service()
    start_logging(as_json=as_json)

    async def main() -> None:
        loop, finishing = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            if not finishing.is_set():
                finishing.set()  # Whoever rests is waiting for it.
                finishing.clear()

        def listen() -> None:
            with suppress(BrokenPipeError):
                while os.write(1, b"\n"):
                    if select.select([0], [], [], _HEARTBEAT)[0]:
                        if not (order := os.read(0, 1)):
                            break
                        loop.call_soon_threadsafe(finishing.set if order == _FINISH else wake)
            os._exit(1)

        threading.Thread(target=listen, daemon=True).start()
        try:
            await work(settings, more, finishing)
        except* StoreError as errors:
            log.error("%s", error := errors.exceptions[0])
            os.write(1, f"{error}\n".encode())
            os._exit(1)
        except* Exception:
            log.exception("A fault in frontrank itself:")
            os._exit(1)
        os._exit(0)  # All is stored, and unloading numba would keep the parent waiting.

    run(main())
