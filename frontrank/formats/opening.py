"""Open a file by what it holds, whatever its name. It is read once, so a pipe will do."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from frontrank.common.errors import UsageError
from frontrank.common.logs import log

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # It starts like UTF-16's, so it comes first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or ZIP archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"SQLite format 3": "a database. Pass a crawl with --db",
    b"BZh91AY": "packed with bzip2. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pack it with gzip",
    b"%PDF-": "a PDF document. Save the list as text or CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}


@contextmanager
def open_bytes(path: Path | str) -> Iterator[io.BufferedReader]:
    """The file's bytes, unpacked if it is gzip. Trouble in reading becomes a UsageError."""
    try:
        with Path(path).expanduser().open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            yield io.BufferedReader(gzip.GzipFile(fileobj=file)) if packed else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UsageError(f"{path} is damaged or cut short ({error}). Copy it again.") from None
    except UnicodeError as error:
        raise UsageError(f"{path} cannot be decoded ({error}). Save it as UTF-8.") from None
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def as_text(file: io.BufferedReader, path: Path | str) -> TextIO:
    """Decode with any line ends. Bytes that are not UTF-8 are kept as lone surrogates.

    They are an error only in a cell that is used, since an old code page in a title harms nothing.
    """
    start = file.peek(256)[:256]
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise UsageError(f"{path} is {what}.")
    return io.TextIOWrapper(file, encoding=_encoding(start), errors="surrogateescape")


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def problem(path: Path | str, line: int, message: str, *, unit: str = "line") -> UsageError:
    return UsageError(f"{path}, {unit} {line}: {message}")


def warn(path: Path | str, message: str) -> None:
    """For a file that is read, but perhaps not as its author meant."""
    log.warning("%s: %s", path, message)


def note_guess(path: Path | str, names: Sequence[str], columns: Mapping[str, int]) -> None:
    taken = " and ".join(f"{quoted(names[i])} for the {role}" for role, i in columns.items())
    rest = ", and the other columns are ignored" * (len(names) > len(columns))
    warn(path, f"its header is in unknown words, so we took {taken}{rest}. Rename them if need be.")


def quoted(text: str) -> str:
    """A cell or line for a message: short, on one line, and free of terminal escapes."""
    return repr(text if len(text) <= 70 else text[:69] + "…")
