"""Open a file by what it holds, whatever its name. It is read once, so a pipe works too."""

import bz2
import gzip
import io
import json
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from frontrank.common.errors import UsageError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Both tables go by a file's first bytes.
_DECOMPRESSORS: dict[bytes, Callable[[io.BufferedReader], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or ZIP archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"SQLite format 3": "a database. Pass a crawl with --db",
    b"%PDF-": "a PDF document. Save the list as text or CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}


@contextmanager
def open_bytes(path: Path | str) -> Iterator[io.BufferedReader]:
    """Open a file, and decompress it if need be. Any error in reading becomes a UsageError."""
    try:
        with Path(path).expanduser().open("rb") as file:
            magic = next(filter(file.peek().startswith, _DECOMPRESSORS), None)
            yield io.BufferedReader(_DECOMPRESSORS[magic](file)) if magic else file
    except (gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise UsageError(f"{path} is damaged or cut short ({error}). Copy it again.") from None
    except UnicodeError as error:
        raise UsageError(f"{path} cannot be decoded ({error}). Save it as UTF-8.") from None
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror or error}. Check it.") from None


def as_text(file: io.BufferedReader, path: Path | str) -> TextIO:
    """Decode a file in UTF-8, UTF-16 or UTF-32, with any line ends.

    Invalid bytes are kept as lone surrogates. They are an error only in a cell that is used,
    since an old code page in a title harms nothing.
    """
    start = file.peek()
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise UsageError(f"{path} is {what}.")
    # A log that was truncated while its server wrote to it begins with a run of zero bytes.
    encoding = json.detect_encoding(b"" if start.startswith(bytes(4)) else start)
    return io.TextIOWrapper(file, encoding=encoding, errors="surrogateescape")


def problem(path: Path | str, line: int, message: str, *, unit: str = "line") -> UsageError:
    """Return the error for one line of a file."""
    return UsageError(f"{path}, {unit} {line}: {message}")


def quoted(text: str) -> str:
    """Return a cell or line for a message: short, on one line, and free of terminal escapes."""
    return repr(text if len(text) <= 70 else text[:69] + "…")
