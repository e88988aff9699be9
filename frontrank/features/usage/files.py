"""Find the requests that are not counted yet, in log files that grow or are rotated or copied.

A log is known by its first line and by the last that was counted, since neither its name nor its
inode survives renaming, compression and truncation. Any other file is read from its start.

Excerpts, overlapping copies and files that join several logs then repeat another log's lines. So
the store keeps a checksum of each request for a page, by log and day. One equal line proves
nothing, since two servers behind a load balancer may each write it: two logs overlap only if, on
that day, one of them begins inside the other.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import astuple, dataclass, fields
from glob import glob
from itertools import islice, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from frontrank.features.usage.access_log import LoggedRequest, LogParser
from frontrank.features.usage.tally import REPEATED, UNREADABLE, Tally, served_page
from frontrank.storage.database import Database

Checksums = NDArray[np.uint32]
_BLOCK_CHARACTERS = 1 << 20
_LINES_THAT_PROVE_OVERLAP = 8
_CHECKSUMS_OF_A_DAY = (
    "SELECT id, checksums FROM access_log_days JOIN access_logs ON id = log_id"
    " WHERE day = ? AND origin = ?"
)


@dataclass
class LogPosition:
    """A row of `access_logs`, whose columns are explained in the schema."""

    id: int
    origin: str
    fingerprint: str  # It begins with the checksum of the log's first entry.
    lines: int = 0
    stamp: str = ""
    last_line: int | None = None


_COLUMNS = [column.name for column in fields(LogPosition)]


async def log_positions(db: Database) -> list[LogPosition]:
    rows = await db.fetch(f"SELECT {', '.join(_COLUMNS)} FROM access_logs ORDER BY id")
    return [LogPosition(*row) for row in rows]


def log_files(pattern: Path) -> dict[Path, str]:
    """Return the files that match a glob, oldest first, each with its stamp.

    A stamp changes when the file is written to, and not when it is renamed.
    """
    found = []
    # The pattern is also tried as a plain name, which may have brackets in it.
    for path in {pattern, *map(Path, glob(str(pattern), recursive=True))}:  # noqa: PTH207
        with suppress(OSError):  # It was rotated away just now, or we may not look into its folder.
            if path.is_file():
                status = path.stat()
                found.append((status.st_mtime_ns, status.st_size, path))
    return {path: f"{size} {written}" for written, size, path in sorted(found)}


def _lines_from_the_start(file: TextIO) -> Iterator[str]:
    file.seek(0)
    return iter(lambda: file.readline(_BLOCK_CHARACTERS), "")


def checksum(line: str) -> int:
    return zlib.crc32(line.lstrip("\ufeff").rstrip().encode(errors="replace"))


def open_tail(
    file: TextIO, parser: LogParser, stamp: str, origin: str, known: list[LogPosition]
) -> "Tail | None":
    """Return a reader at the position of the log that a file continues, or of a new log.

    Return None if the file is empty, or was read to its end just as it is now.
    """
    trial = copy(parser)
    if not next(trial.requests(_lines_from_the_start(file)), None) and trial.unreadable:
        raise trial.refusal()
    entries = (line for line in _lines_from_the_start(file) if not _is_directive(line))
    if not (first := next(filter(str.strip, entries), None)):
        return None
    start = f"{checksum(first):08x}"
    alike = [log for log in known if log.origin == origin and log.fingerprint.startswith(start)]
    if any(log.stamp == stamp for log in alike):
        return None
    for log in sorted(alike, key=lambda log: log.lines, reverse=True):
        # The very last line may have been counted before it had its end.
        last_two = islice(_lines_from_the_start(file), max(log.lines - 2, 0), log.lines)
        if log.last_line is None or log.last_line in map(checksum, last_two):
            return Tail(parser, log)
    new_id = max((log.id for log in known), default=-1) + 1
    return Tail(parser, LogPosition(new_id, origin, start))


def _is_directive(line: str) -> bool:
    return line.startswith(("#", "\ufeff#"))


class Tail:
    """Follows one file as it grows, so that only what was added has to be read."""

    def __init__(self, parser: LogParser, position: LogPosition) -> None:
        self.parser, self.position = parser, position
        self._last_block = 0, 0, hash("")  # Its offset, length and hash.
        self._last_line = self._unfinished = ""
        self._unsaved: dict[int, Checksums] = {}  # All of this log's, on the days that have grown.

    async def save(self, db: Database) -> None:
        await db.upsert("access_logs", _COLUMNS, [astuple(self.position)])
        days = [(day, self.position.id, own.tobytes()) for day, own in self._unsaved.items()]
        await db.upsert("access_log_days", ("day", "log_id", "checksums"), days, keys=2)
        self._unsaved.clear()

    @property
    def ends_in_mid_line(self) -> bool:
        return bool(self._unfinished.strip()) and self.position.lines <= self.parser.lines

    def resume(self, file: TextIO) -> bool:
        """Move to the end of what was read. Return False if the file was rewritten since."""
        offset, length, digest = self._last_block
        file.seek(offset)
        return hash(file.read(length)) == digest

    def new_requests(self, file: TextIO, tally: Tally) -> Iterator[list[LoggedRequest]]:
        """Yield the requests after the position, block by block, and move it on."""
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

    async def count(self, db: Database, requests: list[LoggedRequest], tally: Tally) -> None:
        """Add this log's next requests to the tally, except those that another log has had."""
        by_day: defaultdict[int, list[LoggedRequest]] = defaultdict(list)
        kept: list[LoggedRequest] = []
        for request in requests:
            (by_day[request.day] if served_page(request) else kept).append(request)
        for day, for_pages in by_day.items():
            rows = await db.fetch(_CHECKSUMS_OF_A_DAY, day, self.position.origin)
            others = {id: np.frombuffer(lines, "<u4") for id, lines in rows}
            earlier = self._unsaved.get(day, others.pop(self.position.id, np.zeros(0, "<u4")))
            new = np.array([checksum(request.line) for request in for_pages], "<u4")
            self._unsaved[day] = np.concatenate([earlier, new], dtype="<u4")
            counted = _counted_elsewhere(earlier, new, list(others.values()))
            for request, line in zip(for_pages, new.tolist(), strict=True):
                if counted[line] > 0:
                    counted[line] -= 1
                    tally.lines[REPEATED] += 1
                else:
                    kept.append(request)
        tally.add(kept)


def _counted_elsewhere(earlier: Checksums, new: Checksums, others: list[Checksums]) -> Counter[int]:
    """Return how many more times each new line may occur in this log without being a new visit."""
    log, counted = np.concatenate([earlier, new]), Counter[int]()
    for other in others:
        if _begins_inside(log, other) or _begins_inside(other, log):
            counted |= Counter(other[np.isin(other, new)].tolist())
    return counted - Counter(earlier[np.isin(earlier, new)].tolist())


def _begins_inside(log: Checksums, other: Checksums) -> bool:
    """Return whether the other log has this one's first lines, or has them until it ends."""
    first_lines = log[:_LINES_THAT_PROVE_OVERLAP]
    shared = list(takewhile(lambda line: line in other, first_lines))
    return len(shared) == len(first_lines) or other[-1] in shared
