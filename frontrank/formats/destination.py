"""Write files so that they appear whole or not at all."""

import gzip
import os
import secrets
import shutil
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self, cast

from frontrank.common.errors import JobError
from frontrank.formats.drafts import unwinding_when_terminated


class Destination:
    """Files opened here get their names when the block ends well, the first of them last.

    So an index, opened before its parts, never names a part that is not there yet.
    """

    def __init__(self, place: Path | None, *, make_folder: bool = False) -> None:
        self._place, self._make_folder = place, make_folder
        self._open_files = ExitStack()
        self._drafts: list[tuple[Path, Path]] = []
        self._uses_stdout = False

    def __enter__(self) -> Self:
        self._open_files.enter_context(unwinding_when_terminated())
        return self

    def open(self, path: Path | None) -> BinaryIO:
        """None is stdout. A name that ends in .gz is packed."""
        if path is None:
            self._uses_stdout = True
            return sys.stdout.buffer
        file = self.open_unpacked(path)
        if path.suffix.lower() != ".gz":
            return file
        packed = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
        return cast(BinaryIO, self._open_files.enter_context(packed))

    def open_unpacked(self, path: Path) -> BinaryIO:
        if self._make_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            file = self._open_files.enter_context(path.open("wb"))
        else:
            final = path.resolve()
            draft = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.part")
            file = self._open_files.enter_context(draft.open("xb"))
            self._drafts.append((draft, final))
            if final.exists():
                shutil.copymode(final, draft)
        return file

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self._publish()
        except OSError as failure:
            error = failure
        finally:
            with suppress(OSError):
                self._open_files.close()
            for draft, _ in self._drafts:
                draft.unlink(missing_ok=True)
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


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
