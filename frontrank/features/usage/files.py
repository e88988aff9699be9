"""Read log files that grow, or are renamed, copied, packed, emptied or joined, each line once.

A log is known by how it begins, since neither its name nor its inode survives all of these.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from glob import glob
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple, TextIO

from frontrank.features.usage.access_log import LogParser
from frontrank.features.usage.sql import LogPosition
from frontrank.features.usage.tally import UNREADABLE, Tally

_FINGERPRINT_LINES = 256
_CHECKSUM_LENGTH = 8
# Inside a file, a log is recognised by at least its first four lines, which have three checksums.
_SHORTEST_JOINED_FINGERPRINT = 3 * _CHECKSUM_LENGTH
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


def fingerprint(lines: Iterable[str]) -> str:
    """Return checksums of the first 1, 2, 4, … entries, so that it grows only at its end.

    One line is too few: two servers behind one load balancer may begin with the same.
    """
    checksums, running = [], 0
    entries = (line for line in lines if line.strip() and not _is_directive(line))
    for number, line in enumerate(islice(entries, _FINGERPRINT_LINES), start=1):
        if number > 1 and not line.endswith("\n"):
            break
        running = _checksum(line, running)
        if number.bit_count() == 1:
            checksums.append(f"{running:08x}")
    return "".join(checksums)


def _checksum(line: str, running: int = 0) -> int:
    return zlib.crc32(line.lstrip("\ufeff").rstrip().encode(errors="replace"), running)


def _is_directive(line: str) -> bool:
    return line.startswith(("#", "\ufeff#"))


def is_same_log(one_fingerprint: str, other: str) -> bool:
    return one_fingerprint.startswith(other) or other.startswith(one_fingerprint)


class Tail:
    """Follows one file as it grows, so that only what was added has to be read.

    A file that was joined from several logs is read as those logs, each from its own position.
    """

    def __init__(self, parser: LogParser, position: LogPosition) -> None:
        self.parser, self.size = parser, 0
        self.positions = [position]  # Of the logs in the file. The last is being read.
        self._lines_before_log = self._offset = 0
        self._last_line = self._unfinished = ""

    @property
    def ends_in_mid_line(self) -> bool:
        return bool(self._unfinished.strip()) and self.positions[-1].lines <= self._lines_of_log

    @property
    def _lines_of_log(self) -> int:
        return self.parser.lines - self._lines_before_log

    def count(self, file: TextIO, tally: Tally, known: Sequence[LogPosition]) -> Iterator[None]:
        """Add the new lines to the tally, and move the positions. Yield after each block."""
        file.seek(self._offset)
        blocks = iter(lambda: file.read(_BLOCK_CHARACTERS), "")
        for block, next_block in pairwise(chain(blocks, [""])):
            *lines, unfinished = (self._unfinished + block).split("\n")
            self._unfinished = unfinished[:_BLOCK_CHARACTERS]
            self._last_line = lines[-1] if lines else self._last_line
            start = 0
            for end, position in self._joined_logs(lines, unfinished + next_block, known):
                self._count_lines(lines[start:end], tally)
                self.positions.append(position)
                self._lines_before_log, start = self.parser.lines, end
            self._count_lines(lines[start:], tally)
            yield
        self._offset = file.tell()
        # A last line without its end counts if it has all its fields. Or else it is being written.
        has_all_fields = self._unfinished.count('"') >= self._last_line.count('"')
        if self.ends_in_mid_line and has_all_fields:
            requests = list(copy(self.parser).requests([self._unfinished]))
            tally.add(requests)
            self.positions[-1].lines += len(requests)

    def _joined_logs(
        self, lines: list[str], following: str, known: Sequence[LogPosition]
    ) -> Iterator[tuple[int, LogPosition]]:
        """Yield the index of each line at which another known log begins, and its position."""
        by_first_line: dict[int, list[LogPosition]] = {}
        for position in known:
            if len(position.fingerprint) >= _SHORTEST_JOINED_FINGERPRINT:
                first = int(position.fingerprint[:_CHECKSUM_LENGTH], 16)
                by_first_line.setdefault(first, []).append(position)
        for index, line in enumerate(lines):
            for position in by_first_line.get(_checksum(line), ()):
                if position in self.positions:
                    continue
                rest = (f"{later}\n" for later in islice(lines, index, None))
                found = fingerprint(chain(rest, following.splitlines(keepends=True)))
                is_long_enough = len(found) >= _SHORTEST_JOINED_FINGERPRINT
                if is_long_enough and is_same_log(position.fingerprint, found):
                    start = index
                    while start and _is_directive(lines[start - 1]):
                        start -= 1
                    yield start, position
                    break

    def _count_lines(self, lines: list[str], tally: Tally) -> None:
        parser, position = self.parser, self.positions[-1]
        counted_before = max(position.lines - self._lines_of_log, 0)
        self._skip(lines[:counted_before], tally)
        unreadable = parser.unreadable
        tally.add(list(parser.requests(lines[counted_before:])))
        tally.lines[UNREADABLE] += parser.unreadable - unreadable
        position.lines = max(position.lines, self._lines_of_log)

    def _skip(self, lines: list[str], tally: Tally) -> None:
        """Skip lines that were counted. They still tell which fields follow, and who is a robot."""
        parser = self.parser
        lines_after, unreadable = parser.lines + len(lines), parser.unreadable
        telling = [line for line in lines if _is_directive(line) or "/robots.txt" in line]
        tally.visitors.observe(parser.requests(telling + lines[-100:]))
        parser.lines, parser.unreadable = lines_after, unreadable
