"""Count the requests that are people's visits to pages. No visitor's address gets past here."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import islice
from pathlib import Path
from urllib.parse import urlsplit
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.features.usage.access_log import LoggedRequest, LogParser, unescaped

# The kinds of line. These names are stored.
VISITS = "visits"
ROBOTS = "robots"
OTHER = "other"
ELSEWHERE = "elsewhere"
REPEATED = "repeated"
UNREADABLE = "unreadable"

_SERVED = frozenset({"200", "203", "304"})
_ROBOT_AGENT = re.compile(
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
_MOST_PROXIES = 4  # A log with no more addresses than this shows proxies, and not visitors.
_MAX_REMEMBERED = 100_000
_VISITOR_BITS = 62
_MAX_UNREADABLE_SHARE = 0.1


class Visitors:
    """Tells a log's visitors apart, and the robots among them from people.

    A robot is known by its User-Agent, or by a request for robots.txt on the same or the next
    day. In common format, which has no User-Agent, nothing else gives one away.
    """

    def __init__(self, own_agent: str = "frontrank") -> None:
        self._own_agents = {own_agent, own_agent.replace(" ", "+")}
        self._addresses: set[str] = set()
        self._robots_txt_days: dict[tuple[str, str], int] = {}
        self._requested_by_robots: set[tuple[str, str, int, str]] = set()

    @property
    def _are_behind_proxies(self) -> bool:
        return len(self._addresses) <= _MOST_PROXIES

    def observe(self, requests: Iterable[LoggedRequest]) -> None:
        """Take note of some requests, before they are judged."""
        for memory in (self._robots_txt_days, self._requested_by_robots):
            if len(memory) > _MAX_REMEMBERED:
                memory.clear()
        for request in requests:
            if len(self._addresses) <= _MOST_PROXIES:
                self._addresses.add(request.client)
            if "/robots.txt" in request.target:
                self._robots_txt_days[request.client, request.agent] = request.day

    def is_robot(self, request: LoggedRequest) -> bool:
        if _is_robot_agent(request.agent) or request.agent in self._own_agents:
            return True
        day = self._robots_txt_days.get((request.client, request.agent))
        if day is None or abs(request.day - day) > 1:
            return False
        if not self._are_behind_proxies:
            return True
        # People share the robot's address. A robot requests a page once, so the rest are theirs.
        key = request.client, request.agent, day, request.target
        is_first = key not in self._requested_by_robots
        self._requested_by_robots.add(key)
        return is_first

    def bit_of(self, request: LoggedRequest) -> int:
        """Return one bit that stands for the visitor: enough to count a few, and to name none."""
        agent = request.agent if self._are_behind_proxies else ""
        return _visitor_bit(request.client, agent)


class Tally:
    """The visits to one site since the last save."""

    def __init__(self, origin: str, own_agent: str) -> None:
        self.origin, self.visitors = origin, Visitors(own_agent)
        # Pages and referrers are as they were logged.
        self.by_day: defaultdict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
        self.visitor_bits: defaultdict[str, int] = defaultdict(int)
        self.lines = Counter[str]()
        self.checksums: dict[int, NDArray[np.uint32]] = {}  # Of the log being read, by day.

    @property
    def size(self) -> int:
        return sum(map(len, self.by_day.values()))

    def clear(self) -> None:
        self.by_day.clear()
        self.visitor_bits.clear()
        self.lines.clear()
        self.checksums.clear()

    def add(self, requests: Sequence[LoggedRequest]) -> None:
        today = date.today().toordinal()
        self.visitors.observe(requests)
        for request in requests:
            if not (page := served_page(request)):
                kind = OTHER
            elif not _is_host_of(
                request.host if page[0] == "/" else page.split("/")[2], self.origin
            ):
                kind = ELSEWHERE
            elif self.visitors.is_robot(request):
                kind = ROBOTS
            else:
                kind = VISITS
                path = page if page.startswith("/") else "/" + page.split("/", 3)[3]
                self.by_day[min(request.day, today)][path, request.referrer] += 1
                self.visitor_bits[path] |= self.visitors.bit_of(request)
            self.lines[kind] += 1


def describe(lines: Mapping[str, int]) -> str:
    """Say how many lines were visits, and why the others were not."""
    reasons = {
        ROBOTS: "by robots",
        OTHER: "for assets or not served",
        ELSEWHERE: "for other hosts",
        REPEATED: "counted from another file",
        UNREADABLE: "unreadable",
    }
    left_out = [f"{lines[kind]:,} {why}" for kind, why in reasons.items() if lines.get(kind)]
    visits = f"{counted(lines.get(VISITS, 0), 'visit')} by people"
    return f"{visits}; lines left out: {', '.join(left_out)}" if left_out else visits


@dataclass(frozen=True)
class AccessLog:
    visits: Counter[str]  # By path, or by whole URL where the log names the host.
    by_robots: int
    other_requests: int
    unreadable_lines: int


def read_access_log(
    lines: Iterable[str], path: Path | str, *, keep_robots: bool = False
) -> AccessLog:
    """Count the visits in one whole log, for `compare`."""
    parser, visitors, visits = LogParser(path), Visitors(), Counter[str]()
    by_robots = total = 0
    all_requests = parser.requests(lines)
    while requests := list(islice(all_requests, _MAX_REMEMBERED)):
        total += len(requests)
        visitors.observe(requests)
        for request in requests:
            if not (page := served_page(request)):
                continue
            if not keep_robots and visitors.is_robot(request):
                by_robots += 1
            elif request.host and page.startswith("/"):
                visits[re.sub(":(80|443)$", "", f"http://{request.host}") + page] += 1
            else:
                visits[page] += 1
    if parser.unreadable > max(1, _MAX_UNREADABLE_SHARE * total):
        raise parser.refusal()
    if not visits:
        fix = "Add --keep-robots to count them." if by_robots else "Give a longer log."
        raise UsageError(f"{path} shows no visits by people, and {by_robots:,} by robots. {fix}")
    return AccessLog(visits, by_robots, total - by_robots - visits.total(), parser.unreadable)


def served_page(request: LoggedRequest) -> str | None:
    """Return the page of a successful GET: its path, or in a proxy's log its whole URL."""
    is_served = request.method == "GET" and request.status in _SERVED
    return _page_of(request.target) if is_served else None


@lru_cache(maxsize=1 << 16)
def _page_of(target: str) -> str | None:
    page = unescaped(target.rsplit(" HTTP/", 1)[0].strip())
    is_page = not (_ASSET.match(page) or page.endswith("/robots.txt"))
    return page if is_page and re.match(r"/|https?://[^/]+/", page) else None


@lru_cache(maxsize=1 << 12)
def _is_robot_agent(agent: str) -> bool:
    return _ROBOT_AGENT.search(agent) is not None


@lru_cache(maxsize=1 << 14)
def _visitor_bit(client: str, agent: str) -> int:
    return 1 << crc32(f"{client} {agent}".encode(errors="replace")) % _VISITOR_BITS


@lru_cache(maxsize=1 << 10)
def _is_host_of(host: str, origin: str) -> bool:
    """Return whether a logged host, which may be missing, can be the origin's.

    Behind a proxy a server has another port, so the ports must be equal only if both are given.
    """
    site = urlsplit(origin)
    with suppress(ValueError):
        logged = urlsplit(f"//{host}")
        ports_differ = site.port and logged.port and site.port != logged.port
        return not host or (logged.hostname == site.hostname and not ports_differ)
    return False
