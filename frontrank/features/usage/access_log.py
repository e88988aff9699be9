"""Web servers' access logs: common, combined, and the W3C extended format that IIS writes."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from io import BufferedReader
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

from frontrank.common.errors import UsageError
from frontrank.formats.opening import problem, quoted

FORMATS = "common, combined or IIS (W3C extended) log format"
SERVED = frozenset({"200", "203", "304"})

# Host, client, day (an ordinal), method, target, status, referrer, agent. What is lacking is "".
# A named tuple would take as long to make as the line takes to parse.
Request: TypeAlias = tuple[str, str, int, str, str, str, str, str]

_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
# Apache's vhost_combined puts "host:port" first. A user's name may hold spaces, and servers may
# be set to log more after the size or the agent. A request that is no HTTP has no target.
_ENTRY = re.compile(
    r"\s*+(?:([^\s,]++)\s++(?=[\da-fA-F]*+[.:][\da-fA-F.:]++\s))?"
    r"(\S++)\s[^\[]++\[([^\]]{10,11})[^\]]*+\]\s++"
    rf'"([^\s"\\]*+)\s*+({_QUOTED})"\s++(\d{{3}})\s[^"]++'
    rf'(?:"({_QUOTED})"\s*+(?:"({_QUOTED})"|$)|$)'
)
_W3C_FIELDS = (
    *("cs-host", "c-ip", "date", "cs-method", "cs-uri-stem", "cs-uri-query", "sc-status"),
    *("cs(referer)", "cs(user-agent)"),
)
_W3C_NEEDS = ("cs-uri-stem", "sc-status")
_ROBOT = re.compile(
    r"frontrank|(?<!cu)bot\b|crawl|spider|slurp|scrapy|nutch|curl/|wget|python|java/|go-http"
    r"|libwww|okhttp|headless|monitor|probe|check|nagios|zabbix|prometheus|ms.search|frog"
    r"|httpclient|node-fetch|axios/|powershell|pingdom|uptime|blackbox",
    re.IGNORECASE,
)
_ASSET = re.compile(
    r"[^?]*\.(?:css|m?js|map|png|jpe?g|gif|svg|ico|webp|avif|bmp|woff2?|ttf|otf|eot|axd"
    r"|webmanifest)(?:\?|$)",
    re.IGNORECASE,
)
_RAW_BYTE = re.compile(r"\\x([0-9a-fA-F]{2})")
_MAX_UNREADABLE = 0.1


class LogParser:
    """The requests in one log. It may be given in parts, and may change its format on the way."""

    def __init__(self, path: Path | str) -> None:
        self.lines = self.unreadable = 0
        self.first_unreadable = (0, "")
        self._path = path
        self._pick: Callable[[list[str]], tuple[str, ...]] | None = None
        self._width, self._date = 0, ""

    def requests(self, lines: Iterable[str]) -> Iterator[Request]:
        match = _ENTRY.match
        for line in lines:
            self.lines += 1
            if request := self._pick and self._w3c(line):
                yield request
            elif (entry := match(line)) and (day := _day_of(entry[3])) and line[0] != "#":
                host, client, _, method, target, status, referrer, agent = entry.groups("")
                yield host, client, day, method, target, status, referrer, agent
            elif (text := line.strip(" \t\n\0\x1a\ufeff")).startswith("#"):
                self._follow_directive(text)
            elif text:
                self.first_unreadable = (
                    self.first_unreadable if self.unreadable else (self.lines, text)
                )
                self.unreadable += 1

    def refusal(self) -> UsageError:
        number, text = self.first_unreadable
        more = f"and {self.unreadable - 1:,} more lines are" if self.unreadable > 1 else "is"
        return problem(self._path, number, f"{quoted(text)} {more} not in {FORMATS}.")

    def _w3c(self, line: str) -> Request | None:
        cells = line.split()
        if len(cells) != self._width or line[0] == "#" or not self._pick:
            return None
        cells.append("")  # For the fields that this log lacks.
        host, client, date, method, path, query, status, referrer, agent = self._pick(cells)
        if not (status.isdecimal() and (day := _day_of(date or self._date))):
            return None
        # IIS logs a path decoded, with + for a space.
        target = path.replace("+", "%20").replace("#", "%23")
        target += "" if query in ("", "-") else f"?{query}"
        host = "" if host == "-" else host
        return host, client, day, method or "GET", target, status, referrer, agent

    def _follow_directive(self, text: str) -> None:
        name, _, value = text.lower().partition(":")
        if name == "#date":
            self._date = value.strip()[:10]
        elif name == "#fields":
            fields = value.split()
            if missing := [field for field in _W3C_NEEDS if field not in fields]:
                fix = "Have IIS log the URI stem and the protocol status"
                raise problem(self._path, self.lines, f"the log lacks {missing[0]}. {fix}.")
            self._width = len(fields)
            self._pick = itemgetter(*(fields.index(f) if f in fields else -1 for f in _W3C_FIELDS))


@lru_cache(maxsize=1 << 12)
def _day_of(text: str) -> int:
    """Of "25/Dec/2026", or of an ISO date. 0 if it is neither."""
    for form in ("%d/%b/%Y", "%Y-%m-%d"):
        with suppress(ValueError):
            return datetime.strptime(text.rstrip(" T:"), form).toordinal()
    return 0


@lru_cache(maxsize=1 << 12)
def is_robot(agent: str) -> bool:
    return _ROBOT.search(agent) is not None


@lru_cache(maxsize=1 << 16)
def page_of(target: str) -> str | None:
    """The path that a request names, or the whole URL in a proxy's log. None for an asset."""
    page = unescaped(target.rsplit(" HTTP/", 1)[0].strip())
    return page if (page.startswith("/") or "://" in page) and not _ASSET.match(page) else None


def unescaped(text: str) -> str:
    r"""Servers log a raw byte as \xNN, and a quotation mark as \"."""
    if "\\" not in text:
        return text
    return _RAW_BYTE.sub(lambda raw: f"%{raw[1].upper()}", text).replace('\\"', "%22")


@dataclass(frozen=True)
class AccessLog:
    visits: Counter[str]
    """By path, or by whole URL where the log names the host."""
    by_robots: int
    other_requests: int
    unreadable_lines: int


def is_access_log(file: BufferedReader) -> bool:
    lines = file.peek().replace(b"\0", b"").decode(errors="replace").splitlines()[:20]
    return any(_ENTRY.match(line) or "cs-uri-stem" in line for line in lines)


def read_access_log(
    lines: Iterable[str], path: Path | str, *, keep_robots: bool = False
) -> AccessLog:
    """A visit is a GET that was served, for anything but a style, script, font or image.

    A robot is known by its User-Agent, or by having asked for /robots.txt.
    """
    by_client: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    parser, polite, requests = LogParser(path), set(), 0
    for host, client, _, method, target, status, _, agent in parser.requests(lines):
        requests += 1
        page = page_of(target) if method == "GET" else None
        if page and page.endswith("/robots.txt"):
            polite.add((client, agent))
        elif page and status in SERVED:
            site = re.sub(":(80|443)$", "", f"http://{host}") if host and page[0] == "/" else ""
            by_client[client, agent][site + page] += 1
    if parser.unreadable > max(1, _MAX_UNREADABLE * requests):
        raise parser.refusal()

    visits: Counter[str] = Counter()
    by_robots = 0
    for visitor, pages in by_client.items():
        if not keep_robots and (visitor in polite or is_robot(visitor[1])):
            by_robots += pages.total()
        else:
            visits.update(pages)
    if not visits:
        fix = "Add --keep-robots to count them." if by_robots else "Give a longer log."
        raise UsageError(f"{path} shows no visits by people, and {by_robots:,} by robots. {fix}")
    return AccessLog(visits, by_robots, requests - by_robots - visits.total(), parser.unreadable)
