"""Write files so that they appear whole or not at all."""

import gzip
import os
import shutil
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self, cast

from frontrank.common.errors import JobError
from frontrank.formats.drafts import draft_folder, unwinding_when_terminated


class Destination:
    """Writes files in a hidden folder, and moves them into place if the block ends without error.

    The first is moved last, so an index never names a part that is not there yet.
    `mode` has the most permissions that a file may get, also where it replaces an earlier one.
    """

    def __init__(self, place: Path | None, *, make_folder: bool = False, mode: int = 0o666) -> None:
        self._place, self._make_folder, self._mode = place, make_folder, mode
        self._open_files, self._cleanup = ExitStack(), ExitStack()
        self._drafts: list[tuple[Path, Path]] = []
        self._uses_stdout = False

    def __enter__(self) -> Self:
        self._cleanup.enter_context(unwinding_when_terminated())
        return self

    def open(self, path: Path | None, *, append: bool = False) -> BinaryIO:
        """Open a file, or stdout for None. A name that ends in .gz is compressed."""
        if path is None:
            self._uses_stdout = True
            return sys.stdout.buffer
        file, is_packed = self.open_unpacked(path), path.suffix.lower() == ".gz"
        if append and path.is_file():
            _copy_lines(path, file, is_packed=is_packed)
        if not is_packed:
            return file
        packed = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
        return cast(BinaryIO, self._open_files.enter_context(packed))

    def open_unpacked(self, path: Path) -> BinaryIO:
        if self._make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            return self._open_files.enter_context(path.open("wb"))
        final = path.resolve()
        draft = self._cleanup.enter_context(draft_folder(final.parent)) / "draft"
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, self._mode)
        self._drafts.append((draft, final))
        with suppress(FileNotFoundError):
            draft.chmod(final.stat().st_mode & self._mode)
        return self._open_files.enter_context(os.fdopen(descriptor, "wb"))

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish()
        except OSError as failure:
            error = failure
        finally:
            with self._cleanup, suppress(OSError):
                self._open_files.close()
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            raise JobError(
                f"cannot write {self._place or 'the output'}: {error.strerror or error}. "
                "Choose a place that exists, has room and may be written to."
            ) from None

    def _publish(self) -> None:
        self._open_files.close()
        if self._uses_stdout:
            sys.stdout.flush()
            with suppress(OSError):  # Only a file can be synced.
                os.fsync(sys.stdout.fileno())
        for draft, _ in self._drafts:
            _sync(draft)
        for draft, final in reversed(self._drafts):
            draft.replace(final)
            with suppress(OSError):  # Not every file system can sync a folder.
                _sync(final.parent)


def _copy_lines(path: Path, draft: BinaryIO, *, is_packed: bool) -> None:
    """Begin a draft with the lines that a file has so far, so that no crash leaves half a line."""
    with suppress(FileNotFoundError), path.open("rb") as earlier:  # Its reader may take it away.
        if not (start := earlier.peek()):
            return
        if start.startswith(b"\x1f\x8b") != is_packed:
            raise JobError(f"{path} is not compressed as its name says. Move it away first.")
        shutil.copyfileobj(earlier, draft)
        earlier.seek(-1, os.SEEK_END)
        if not is_packed and earlier.read() != b"\n":
            draft.write(b"\n")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
