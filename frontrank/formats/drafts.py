"""Half-written files, which hold the crawl's text and must not outlast their writer."""

import asyncio
import fcntl
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import FrameType

_PREFIX, _LOCK = ".frontrank-draft-", ".lock"


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Make a hidden folder for the block, and delete any that a killed process has left."""
    for lock in parent.glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError), lock.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(lock.parent)
    with (
        TemporaryDirectory(prefix=_PREFIX, dir=parent) as folder,
        Path(folder, ".unlocked").open("wb") as file,
    ):
        with suppress(OSError):  # Some network disks have no locks.
            fcntl.flock(file, fcntl.LOCK_EX)
            Path(file.name).rename(Path(folder, _LOCK))
        yield Path(folder)


@contextmanager
def unwinding_when_terminated() -> Iterator[None]:
    """Let SIGTERM and SIGHUP run the `finally` blocks before they end the process."""
    for number in (ours := _unhandled_endings()):
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def cancelled_when_terminated() -> Iterator[None]:
    """Do the same by cancelling the task, which an exception could leave waiting for a thread."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    received: list[int] = []

    def cancel(number: int) -> None:
        if task and not received:
            task.cancel()
        received.append(number)

    for number in (ours := _unhandled_endings()):
        loop.add_signal_handler(number, cancel, number)
    try:
        yield
    finally:
        for number in ours:
            loop.remove_signal_handler(number)
        if received:
            _exit(received[0], None)


def _unhandled_endings() -> list[signal.Signals]:
    is_main = threading.current_thread() is threading.main_thread()
    endings = (signal.SIGTERM, signal.SIGHUP) if is_main else ()
    return [number for number in endings if signal.getsignal(number) is signal.SIG_DFL]


def _exit(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)
