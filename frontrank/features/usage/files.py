"""Reading log files that grow, are renamed, copied, gzipped and emptied, without a line twice.

A log is known by how it begins, since neither its name nor its inode survives all of these.
"""

import zlib
from collections.abc import Iterator
from copy import copy
from glob import glob
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

from frontrank.features.usage.access_log import LogParser
from frontrank.features.usage.tally import UNREADABLE, Tally
from frontrank.storage.usage import LogPosition

_FINGERPRINT_LINES = 256
_BLOCK = _MAX_LINE = 1 << 20  # Characters.


class Stamp(NamedTuple):
    """It changes when a file is written to, and not when it is renamed."""

    written: int
    size: int

    def __str__(self) -> str:
        return f"{self.size} {self.written}"


def log_files(pattern: Path) -> list[tuple[Stamp, Path]]:
    """The files that fit, oldest first."""
    found = []
    # The pattern is also tried as a plain name, which may have brackets in it.
    for path in {pattern, *map(Path, glob(str(pattern), recursive=True))}:  # noqa: PTH207
        try:
            if path.is_file():
                status = path.stat()
                found.append((Stamp(status.st_mtime_ns, status.st_size), path))
        except OSError:  # It was rotated away just now, or we may not look into its folder.
            continue
    return sorted(found)


def check_format(file: TextIO, path: Path) -> None:
    """Refuse a file that has lines, of which none can be read."""
    parser = LogParser(path)
    if next(parser.requests(_lines_from_the_start(file)), None) is None and parser.unreadable:
        raise parser.refusal()


def fingerprint(file: TextIO) -> str:
    """Checksums of the first 1, 2, 4, ... entries, so that it only ever grows at its end.

    One line is too few: two servers behind one load balancer may begin with the same.
    """
    checksums, running = [], 0
    entries = (line for line in _lines_from_the_start(file) if line.strip() and line[0] != "#")
    for number, line in enumerate(islice(entries, _FINGERPRINT_LINES), start=1):
        if number > 1 and not line.endswith("\n"):
            break
        running = zlib.crc32(line.rstrip().encode(errors="replace"), running)
        if number.bit_count() == 1:
            checksums.append(f"{running:08x}")
    return "".join(checksums)


def is_same_log(one: str, other: str) -> bool:
    """By their fingerprints."""
    return one.startswith(other) or other.startswith(one)


class Tail:
    """One file as it grows, so that only what was added has to be read."""

    def __init__(self, path: Path, position: LogPosition) -> None:
        self.parser, self.position, self.size = LogParser(path), position, 0
        self._offset = 0
        self._last_line = self._unfinished = ""

    @property
    def ends_in_mid_line(self) -> bool:
        return bool(self._unfinished.strip()) and self.position.lines <= self.parser.lines

    def count(self, file: TextIO, tally: Tally) -> Iterator[None]:
        """Add the lines past the position to the tally, and move it. Yield after each block."""
        parser, position = self.parser, self.position
        file.seek(self._offset)
        while text := file.read(_BLOCK):
            *lines, unfinished = (self._unfinished + text).split("\n")
            self._unfinished = unfinished[:_MAX_LINE]
            self._last_line = lines[-1] if lines else self._last_line
            counted_before = max(position.lines - parser.lines, 0)
            self._pass_over(lines[:counted_before], tally)
            unreadable = parser.unreadable
            tally.add(parser.requests(lines[counted_before:]))
            tally.lines[UNREADABLE] += parser.unreadable - unreadable
            position.lines = max(position.lines, parser.lines)
            yield
        self._offset = file.tell()
        # A last line without its end counts if it has all its fields. Or else it is being written.
        has_all_fields = self._unfinished.count('"') >= self._last_line.count('"')
        if self.ends_in_mid_line and has_all_fields:
            requests = list(copy(parser).requests([self._unfinished]))
            tally.add(requests)
            position.lines += len(requests)

    def _pass_over(self, lines: list[str], tally: Tally) -> None:
        """Lines that were counted still tell which fields follow, and who is a robot."""
        parser = self.parser
        after = parser.lines + len(lines), parser.unreadable
        telling = [line for line in lines if "#" in line[:2] or "/robots.txt" in line]
        tally.note_robots(parser.requests(telling))
        parser.lines, parser.unreadable = after


def _lines_from_the_start(file: TextIO) -> Iterator[str]:
    file.seek(0)
    return iter(lambda: file.readline(_MAX_LINE), "")
