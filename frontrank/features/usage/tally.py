"""Count the requests that are people's visits to pages. No visitor's address gets past here."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from urllib.parse import urlsplit
from zlib import crc32

from frontrank.common.text import counted
from frontrank.features.usage.access_log import LoggedRequest, unescaped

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
_WHOLE_URL = re.compile("https?://([^/]+)(/.*)")
_MOST_PROXIES = 4  # A log with no more addresses than this shows proxies, and not visitors.
_MAX_REMEMBERED = 100_000
_VISITOR_BITS = 62


class Visitors:
    """Tells a log's visitors apart, and the robots among them from people.

    A robot is known by its User-Agent, or by a request for robots.txt on the same or the next
    day. In common format, which has no User-Agent, nothing else gives one away.
    """

    def __init__(self, own_agent: str) -> None:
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
            if self._are_behind_proxies:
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
    """The visits since the last save, to one origin, or to any if that is ""."""

    def __init__(
        self, origin: str, own_agent: str = "frontrank", keep_robots: bool = False
    ) -> None:
        self.origin, self.visitors, self._keep_robots = origin, Visitors(own_agent), keep_robots
        # By page and referrer, as they were logged.
        self.by_day: defaultdict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
        self.visitor_bits = defaultdict[str, int](int)
        self.lines = Counter[str]()

    def clear(self) -> None:
        for counts in (self.by_day, self.visitor_bits, self.lines):
            counts.clear()

    def add(self, requests: Sequence[LoggedRequest]) -> None:
        """Count the requests. A page is a path, or without an origin a URL if it has a host."""
        today = date.today().toordinal()
        self.visitors.observe(requests)
        for request in requests:
            host, page = served_page(request) or ("", "")
            host = host or request.host
            if not page:
                kind = OTHER
            elif self.origin and not _is_host_of(host, self.origin):
                kind = ELSEWHERE
            elif not self._keep_robots and self.visitors.is_robot(request):
                kind = ROBOTS
            else:
                kind = VISITS
                if host and not self.origin:
                    page = f"http://{re.sub(':(80|443)$', '', host)}{page}"
                self.by_day[min(request.day, today)][page, request.referrer] += 1
                self.visitor_bits[page] |= self.visitors.bit_of(request)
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


def served_page(request: LoggedRequest) -> tuple[str, str] | None:
    """Return the host and the path of a successful GET of a page. Only proxies log a host here."""
    is_served = request.method == "GET" and request.status in _SERVED
    return _page_of(request.target) if is_served else None


@lru_cache(maxsize=1 << 16)
def _page_of(target: str) -> tuple[str, str] | None:
    host, path = "", unescaped(target.rsplit(" HTTP/", 1)[0].strip())
    if whole_url := _WHOLE_URL.match(path):
        host, path = whole_url.groups()
    is_page = path.startswith("/") and not (_ASSET.match(path) or path.endswith("/robots.txt"))
    return (host, path) if is_page else None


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
