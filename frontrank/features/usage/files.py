"""Find where to go on in log files that grow, or are renamed, copied, packed or emptied.

A log is known by its first lines and by the last that was counted, since neither its name nor its
inode survives all of these. Any other file is read from its start: see overlaps.py.
"""

import zlib
from collections.abc import Iterable, Iterator
from copy import copy
from glob import glob
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

from frontrank.features.usage.access_log import LoggedRequest, LogParser
from frontrank.features.usage.sql import LogPosition
from frontrank.features.usage.tally import UNREADABLE, Tally

_FINGERPRINT_LINES = 256
_BLOCK_CHARACTERS = 1 << 20


class FileStamp(NamedTuple):
    """Changes when a file is written to, and not when it is renamed."""

    written: int
    size: int

    def __str__(self) -> str:
        return f"{self.size} {self.written}"


def log_files(pattern: Path) -> list[tuple[FileStamp, Path]]:
    """Return the files that match a glob, oldest first."""
    found = []
    # The pattern is also tried as a plain name, which may have brackets in it.
    for path in {pattern, *map(Path, glob(str(pattern), recursive=True))}:  # noqa: PTH207
        try:
            if path.is_file():
                status = path.stat()
                found.append((FileStamp(status.st_mtime_ns, status.st_size), path))
        except OSError:  # It was rotated away just now, or we may not look into its folder.
            continue
    return sorted(found)


def lines_from_the_start(file: TextIO) -> Iterator[str]:
    file.seek(0)
    return iter(lambda: file.readline(_BLOCK_CHARACTERS), "")


def checksum(line: str, running: int = 0) -> int:
    return zlib.crc32(line.lstrip("\ufeff").rstrip().encode(errors="replace"), running)


def position_in(
    file: TextIO, stamp: FileStamp, origin: str, known: list[LogPosition]
) -> LogPosition | None:
    """Return the position of the log that a file continues, or of a new log.

    Return None if the file is empty, or was read to its end just as it is now.
    """
    beginning = _fingerprint(lines_from_the_start(file))
    alike = [
        log
        for log in known
        if log.origin == origin
        and (log.fingerprint.startswith(beginning) or beginning.startswith(log.fingerprint))
    ]
    if not beginning or any(log.stamp == str(stamp) for log in alike):
        return None
    for log in sorted(alike, key=lambda log: log.lines, reverse=True):
        # The very last line may have been counted before it had its end.
        last_two = islice(lines_from_the_start(file), max(log.lines - 2, 0), log.lines)
        if log.last_line is None or log.last_line in map(checksum, last_two):
            log.fingerprint = max(log.fingerprint, beginning, key=len)
            return log
    return LogPosition(max((log.id for log in known), default=-1) + 1, origin, beginning)


def _fingerprint(lines: Iterable[str]) -> str:
    """Return checksums of the first 1, 2, 4, … entries, so that it grows only at its end."""
    checksums, running = [], 0
    entries = (line for line in lines if line.strip() and not _is_directive(line))
    for number, line in enumerate(islice(entries, _FINGERPRINT_LINES), start=1):
        if number > 1 and not line.endswith("\n"):
            break
        running = checksum(line, running)
        if number.bit_count() == 1:
            checksums.append(f"{running:08x}")
    return "".join(checksums)


def _is_directive(line: str) -> bool:
    return line.startswith(("#", "\ufeff#"))


class Tail:
    """Follows one file as it grows, so that only what was added has to be read."""

    def __init__(self, parser: LogParser, position: LogPosition) -> None:
        self.parser, self.position = parser, position
        self._last_block = 0, 0, hash("")  # Its offset, length and hash.
        self._last_line = self._unfinished = ""

    @property
    def ends_in_mid_line(self) -> bool:
        return bool(self._unfinished.strip()) and self.position.lines <= self.parser.lines

    def resume(self, file: TextIO) -> bool:
        """Move to the end of what was read. Return False if the file was rewritten since."""
        offset, length, digest = self._last_block
        file.seek(offset)
        return hash(file.read(length)) == digest

    def new_requests(self, file: TextIO, tally: Tally) -> Iterator[list[LoggedRequest]]:
        """Yield the requests that were not counted yet, block by block, and move the position."""
        parser, position = self.parser, self.position
        self.resume(file)
        offset = file.tell()
        while block := file.read(_BLOCK_CHARACTERS):
            self._last_block, offset = (offset, len(block), hash(block)), file.tell()
            *lines, unfinished = (self._unfinished + block).split("\n")
            self._unfinished = unfinished[:_BLOCK_CHARACTERS]
            self._last_line = lines[-1] if lines else self._last_line
            counted_before = max(position.lines - parser.lines, 0)
            self._skip(lines[:counted_before], tally)
            unreadable = parser.unreadable
            requests = list(parser.requests(lines[counted_before:]))
            tally.lines[UNREADABLE] += parser.unreadable - unreadable
            if lines and parser.lines >= position.lines:
                position.lines, position.last_line = parser.lines, checksum(self._last_line)
            yield requests
        # A last line without its end counts if it has all its fields. Or else it is being written.
        has_all_fields = self._unfinished.count('"') >= self._last_line.count('"')
        if self.ends_in_mid_line and has_all_fields:
            requests = list(copy(parser).requests([self._unfinished]))
            position.lines += len(requests)
            yield requests

    def _skip(self, lines: list[str], tally: Tally) -> None:
        """Skip lines that were counted. They still tell which fields follow, and who is a robot."""
        parser = self.parser
        lines_after, unreadable = parser.lines + len(lines), parser.unreadable
        telling = [line for line in lines if _is_directive(line) or "/robots.txt" in line]
        tally.visitors.observe(parser.requests(telling + lines[-100:]))
        parser.lines, parser.unreadable = lines_after, unreadable
