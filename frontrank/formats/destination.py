"""Write files so that they appear whole or not at all.

A half-written file may hold the crawl's text, so it must not outlast its writer.
"""

import asyncio
import fcntl
import gzip
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, cast

from frontrank.common.errors import JobError

_PREFIX, _LOCK = ".frontrank-draft-", ".lock"


@contextmanager
def writing(path: Path | None, *, mode: int = 0o666, append: bool = False) -> Iterator[BinaryIO]:
    """Write a file, or stdout for None. A name that ends in .gz is compressed.

    `mode` has the most permissions that the file may get, also where it replaces an earlier one.
    """
    is_gzip = path is not None and path.suffix.lower() == ".gz"
    with writing_uncompressed(path, mode=mode) as file:
        if append and path and path.is_file():
            _copy_lines(path, file, is_gzip=is_gzip)
        if is_gzip:
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as compressed:
                yield cast(BinaryIO, compressed)
        else:
            yield file


@contextmanager
def writing_uncompressed(path: Path | None, *, mode: int = 0o666) -> Iterator[BinaryIO]:
    try:
        if path is None:
            yield sys.stdout.buffer
            sys.stdout.flush()
            with suppress(OSError):  # Only a file can be synced.
                os.fsync(sys.stdout.fileno())
        elif path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            with path.open("wb") as file:
                yield file
        else:
            with (
                _exiting_when_terminated(),
                draft_of(path.resolve()) as draft,
                draft.open("wb") as file,
            ):
                permissions = draft.stat().st_mode
                with suppress(FileNotFoundError):
                    permissions = path.stat().st_mode
                draft.chmod(permissions & mode)
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise JobError(
            f"cannot write {path or 'the output'}: {error.strerror or error}. "
            "Choose a place that exists, has room and may be written to."
        ) from None


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a name in a private folder. If the block ends well, that file replaces `path`.

    The folder is locked while it is in use, so any that is not was left by a killed process.
    """
    for other in path.parent.glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError), other.open("r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(other.parent)
    with (
        _cancelled_when_terminated(),
        TemporaryDirectory(prefix=_PREFIX, dir=path.parent) as folder,
        Path(folder, ".unlocked").open("wb") as lock,
    ):
        with suppress(OSError):  # Some network disks have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
            Path(lock.name).rename(Path(folder, _LOCK))
        draft = Path(folder, path.name)
        yield draft
        _sync(draft)
        draft.replace(path)
        with suppress(OSError):  # Not every file system can sync a folder.
            _sync(path.parent)


@contextmanager
def _exiting_when_terminated() -> Iterator[None]:
    """Let SIGTERM and SIGHUP run the `finally` blocks before they end the process.

    An export from SQLite never waits in the event loop, so to cancel its task would not stop it.
    """
    with ExitStack() as handlers:
        for number in _unhandled_endings():
            signal.signal(number, lambda received, _: sys.exit(128 + received))
            handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield


@contextmanager
def _cancelled_when_terminated() -> Iterator[None]:
    """Do the same by cancelling the task, which an exception could leave waiting for a thread."""
    received: list[int] = []

    def cancel(number: int) -> None:
        if task and not received:
            task.cancel()
        received.append(number)

    with ExitStack() as handlers:
        for number in _unhandled_endings():
            loop, task = asyncio.get_running_loop(), asyncio.current_task()
            loop.add_signal_handler(number, cancel, number)
            handlers.callback(loop.remove_signal_handler, number)
        try:
            yield
        finally:
            if received:
                raise SystemExit(128 + received[0])


def _unhandled_endings() -> list[signal.Signals]:
    is_main = threading.current_thread() is threading.main_thread()
    endings = (signal.SIGTERM, signal.SIGHUP) if is_main else ()
    return [number for number in endings if signal.getsignal(number) is signal.SIG_DFL]


def _copy_lines(path: Path, draft: BinaryIO, *, is_gzip: bool) -> None:
    """Begin a draft with the lines that a file has so far, so that no crash leaves half a line."""
    with suppress(FileNotFoundError), path.open("rb") as earlier:  # Its reader may take it away.
        if not (start := earlier.peek()):
            return
        if start.startswith(b"\x1f\x8b") != is_gzip:
            raise JobError(f"{path} is not compressed as its name says. Move it away first.")
        shutil.copyfileobj(earlier, draft)
        earlier.seek(-1, os.SEEK_END)
        if not is_gzip and earlier.read() != b"\n":
            draft.write(b"\n")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
