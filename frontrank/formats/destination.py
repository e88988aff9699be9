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
_draft_folders: list[str] = []  # All that this process has made.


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
            with draft_of(path.resolve()) as draft, draft.open("wb") as file:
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
        _handling_termination(),
        TemporaryDirectory(prefix=_PREFIX, dir=path.parent) as folder,
        Path(folder, ".unlocked").open("wb") as lock,
    ):
        _draft_folders.append(folder)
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
def _handling_termination() -> Iterator[None]:
    """Let SIGTERM and SIGHUP remove the drafts, unless the program handles them itself."""
    is_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as handlers:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if is_main and signal.getsignal(number) is signal.SIG_DFL:
                with suppress(RuntimeError):  # An event loop, if there is one, must be woken.
                    loop = asyncio.get_running_loop()
                    loop.add_signal_handler(number, _remove_drafts_and_exit, number, None)
                    handlers.callback(loop.remove_signal_handler, number)
                # An export never waits in the loop, so the loop's handler alone would not run.
                signal.signal(number, _remove_drafts_and_exit)
                handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _remove_drafts_and_exit(number: int, _frame: object) -> None:
    """End the process at once, since an exception could leave it waiting for a backup's thread."""
    for folder in _draft_folders:
        shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError, RuntimeError):  # The signal may have come in the middle of a write.
        sys.stdout.flush()
    os._exit(128 + number)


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
