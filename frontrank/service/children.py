"""The supervisor's children: the ranker, the job runner and the web server.

The parent sends a child its settings, and later tells it to wake up or to finish. The child sends
a heartbeat every few seconds, or the reason why it cannot work. One that crashes or freezes is
restarted, with backoff.
"""

import asyncio
import gc
import os
import threading
import time
from dataclasses import dataclass
from pkgutil import resolve_name

import uvloop

from frontrank.common.logs import log, logs_are_json, start_logging
from frontrank.common.processes import ChildProcess, Parent
from frontrank.common.timing import backoff
from frontrank.config.settings import Settings
from frontrank.service.launching import launch
from frontrank.storage.errors import StoreError

_MAX_BACKOFF = 30.0
_RELOAD_TIMEOUT = 1.0
_HEARTBEAT, _FROZEN_AFTER = 3.0, 30.0
_WAKE, _FINISH = "wake", "finish"
# We make millions of objects and next to no cycles, so Python need seldom look for garbage.
GC_THRESHOLDS = (20_000, 20, 20)


@dataclass
class Child:
    """`work` names a coroutine function of the settings, `argument`, and an event to finish on."""

    name: str
    work: str
    settings: Settings
    argument: object
    listener: int | None = None

    def __post_init__(self) -> None:
        self.restarts = self._crashes_in_a_row = 0
        self.failure: str | None = None  # Why it does not stay up.
        self._start()

    def _start(self) -> None:
        self._started_at = self._checked_at = time.monotonic()
        self._silence = 0.0  # Seconds since its last heartbeat.
        self._child = launch(self.work, self.listener)
        self._child.send((self.settings, self.argument, logs_are_json()))
        self._listening = asyncio.create_task(self._listen(self._child))

    def keep_alive(self) -> None:
        """Restart the child if it has ended and its backoff is over. Call this regularly."""
        lifetime = time.monotonic() - self._started_at
        crashes = self._crashes_in_a_row
        if not self._has_ended():
            if lifetime > _MAX_BACKOFF:
                self.failure, self._crashes_in_a_row = None, 0
        elif not crashes or lifetime >= backoff(crashes, first=1, cap=_MAX_BACKOFF, factor=2):
            status = self._child.kill()
            log.warning("The %s ended with status %s; restarting it.", self.name, status)
            if crashes > 1 and not self.failure:
                self.failure = f"the {self.name} keeps ending with status {status}: see the log"
            self._crashes_in_a_row += 1
            self.restarts += 1
            self._start()

    async def replace(self, settings: Settings) -> None:
        """Start the child again, with new settings."""
        await self.finish(_RELOAD_TIMEOUT)
        self.settings = settings
        self._start()

    def wake(self) -> None:
        """Make the child look for work now, if it is waiting."""
        self._child.send(_WAKE)

    async def finish(self, timeout_seconds: float) -> bool:
        """Let the child complete its work, end it at the timeout, and return whether it did."""
        deadline = time.monotonic() + timeout_seconds
        self._child.send(_FINISH)
        try:
            while not self._has_ended() and time.monotonic() < deadline:
                await asyncio.sleep(0.005)
        finally:
            status = self._child.kill()
        return status == 0

    def _has_ended(self) -> bool:
        """Return whether the process has ended, and kill it if it is frozen.

        A long gap between two calls means that we were busy ourselves, so it is not counted.
        """
        now = time.monotonic()
        self._silence += min(now - self._checked_at, _HEARTBEAT)
        self._checked_at = now
        has_ended = self._child.process.poll() is not None
        if self._silence > _FROZEN_AFTER and not has_ended:
            log.warning("The %s has been frozen for %.0f s.", self.name, self._silence)
            self._child.process.kill()
            self._silence = 0.0
        return has_ended

    async def _listen(self, child: ChildProcess) -> None:
        async for failure in child.messages():
            self._silence = 0.0
            self.failure = failure or self.failure


def work_for_parent(parent: Parent, work_name: str) -> None:
    """Run a `Child`'s work. This is the main function of its process."""
    work = resolve_name(work_name)
    settings, argument, as_json = parent.receive()
    gc.freeze()
    gc.set_threshold(*GC_THRESHOLDS)
    start_logging(as_json=as_json)

    def send_heartbeats() -> None:
        while True:
            parent.send(None)
            time.sleep(_HEARTBEAT)

    async def main() -> None:
        loop, finishing = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            if not finishing.is_set():
                finishing.set()  # Whatever is waiting for its next turn waits on this event.
                finishing.clear()

        def receive_commands() -> None:
            while True:
                loop.call_soon_threadsafe(finishing.set if parent.receive() == _FINISH else wake)

        for task in (send_heartbeats, receive_commands):
            threading.Thread(target=task, daemon=True).start()
        try:
            await work(settings, argument, finishing)
        except* StoreError as errors:
            log.error("%s", error := errors.exceptions[0])
            parent.send(str(error))
            os._exit(1)
        except* Exception:
            log.exception("A fault in frontrank itself:")
            os._exit(1)
        os._exit(0)  # Everything is stored, and closing the loop would wait for its threads.

    uvloop.run(main())
