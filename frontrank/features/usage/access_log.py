"""Parse the lines of an access log into requests."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

from frontrank.common.errors import UsageError
from frontrank.features.usage.log_formats import (
    KNOWN_FORMAT_NAMES,
    LineReader,
    format_string_reader,
    read_known_format,
    w3c_reader,
    without_prefix,
)
from frontrank.formats.opening import quoted

_PADDING = " \t\n\0\x1a\ufeff"
_LONGEST_LINE = 50_000  # Servers refuse requests that would make a longer one.
_RAW_BYTE = re.compile(r"\\x([0-9a-fA-F]{2})")
_ADDRESS_AND_PORT = re.compile(r"^([\d.]+|\[.*\]):\d+$")
# Two fields that servers are often set to add to the combined format.
_ADDED_FORWARDED_FOR = re.compile(r' "(\d+(?:\.\d+){3}|[\da-f]*(?::[\da-f]*){2,7})[,"]')
_ADDED_HOST = re.compile(r'[\s"=]((?:[a-z\d-]++\.)++[a-z]++(?::\d+)?)(?![^\s"])')


class LoggedRequest(NamedTuple):
    """One line of a log. What the log lacks is an empty string."""

    host: str
    client: str  # The visitor's own address, if a proxy has forwarded it.
    day: int  # As `date.toordinal` numbers it.
    method: str
    target: str
    status: str
    referrer: str
    agent: str
    line: str


class UnknownLogFormat(UsageError):
    pass


class LogParser:
    """Parses one log. It may be given in parts, and may change its format on the way."""

    def __init__(self, path: Path | str, format_string: str | None = None) -> None:
        self.lines = self.unreadable = 0
        self._first_unreadable = (0, "")
        self.path, self._has_format_string = path, format_string is not None
        self._read = format_string_reader(format_string) if format_string else read_known_format
        self._read_w3c: LineReader | None = None
        self._w3c_date = ""

    def requests(self, lines: Iterable[str]) -> Iterator[LoggedRequest]:
        """Yield the request on each line, and count the lines that cannot be read."""
        for line in lines:
            self.lines += 1
            text = line.strip(_PADDING)
            if text.startswith("#"):
                self._follow_directive(text)
            elif request := self._parse(without_prefix(text)) or self._parse(text):
                yield request
            elif text:
                if not self.unreadable:
                    self._first_unreadable = self.lines, text
                self.unreadable += 1

    def refusal(self) -> UnknownLogFormat:
        """Return the error that shows the first unreadable line."""
        number, text = self._first_unreadable
        verb = f"and {self.unreadable - 1:,} more lines are" if self.unreadable > 1 else "is"
        if self._has_format_string:
            expected = "the `format` that [[usage]] gives."
        else:
            expected = f"{KNOWN_FORMAT_NAMES}. In [[usage]], `format` takes the server's own."
        return UnknownLogFormat(
            f"{self.path}, line {number}: {quoted(text)} {verb} not in {expected}"
        )

    def _parse(self, text: str) -> LoggedRequest | None:
        if len(text) > _LONGEST_LINE:
            return None
        if self._read_w3c and (request := _request_from(text, self._read_w3c)):
            return request
        return _request_from(text, self._read)

    def _follow_directive(self, text: str) -> None:
        name, _, value = text.lower().partition(":")
        if name == "#date":
            self._w3c_date = value.strip()
        elif name == "#fields":
            try:
                self._read_w3c = w3c_reader(value.split(), self._w3c_date)
            except ValueError as error:
                fix = "Have the server log the URI stem and the protocol status"
                message = f"{self.path}, line {self.lines}: the log {error}. {fix}."
                raise UnknownLogFormat(message) from None


def _request_from(line: str, read: LineReader) -> LoggedRequest | None:
    if not (fields := read(line)):
        return None
    get = fields.get
    day, status = _day_of((get("time") or "")[:11]), get("status") or ""
    if (target := get("target")) is not None:
        method, query = get("method") or (get("request") or "GET").split(" ")[0], get("query")
        if query and query != "-" and "?" not in target:
            target += "?" + query.removeprefix("?")
    elif (request_line := get("request")) is not None:
        method, _, target = request_line.partition(" ")
    if not (day and status.isdecimal()) or target is None:
        return None
    host, forwarded_for = get("host"), get("forwarded_for")
    if more := get("more"):
        if found := _ADDED_FORWARDED_FOR.search(more):
            forwarded_for = found[1]
        if not host and (found := _ADDED_HOST.search(more)):
            host = found[1]
    client = get("client") if forwarded_for in (None, "", "-") else forwarded_for
    return LoggedRequest(
        "" if not host or host in ("-", "_") else host,
        _first_address(client or ""),
        day,
        method,
        target,
        status,
        get("referrer") or "",
        get("agent") or "",
        line,
    )


@lru_cache(maxsize=1 << 14)
def _first_address(client: str) -> str:
    """Return the first of a list of forwarded addresses, without its port."""
    return _ADDRESS_AND_PORT.sub(r"\1", client.partition(",")[0])


@lru_cache(maxsize=1 << 12)
def _day_of(start_of_time: str) -> int:
    """Return the day of "25/Dec/2026", of an ISO date or of Unix time, or 0 for anything else."""
    if len(start_of_time) >= 10 and start_of_time[:10].isdecimal():
        return datetime.fromtimestamp(int(start_of_time[:10]), UTC).toordinal()
    for form in ("%d/%b/%Y", "%Y-%m-%d", "%Y/%m/%d", "%d-%b-%Y"):
        with suppress(ValueError):
            return datetime.strptime(start_of_time.rstrip(" T:"), form).toordinal()
    return 0


def unescaped(text: str) -> str:
    r"""Percent-encode what servers log as \xNN, for a raw byte, and as \"."""
    return _RAW_BYTE.sub(lambda raw: f"%{raw[1].upper()}", text).replace('\\"', "%22")


def is_access_log(file: BufferedReader) -> bool:
    """Return whether one of the file's first lines is a request, without moving in the file."""
    lines = file.peek().replace(b"\0", b"").decode(errors="replace").splitlines()[:20]
    if any("cs-uri" in line for line in lines):
        return True
    # A table in JSON may have a URL, a status and a date too, but it has no visitors.
    return any(request.client or request.agent for request in LogParser("").requests(lines))
