"""Which requests are people's visits to a site's pages. No visitor gets further than this."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import lru_cache
from urllib.parse import urlsplit

from frontrank.common.text import counted
from frontrank.features.usage.access_log import SERVED, Request, is_robot, page_of

VISITS, ROBOTS, OTHER, ELSEWHERE, UNREADABLE = (
    "visits",
    "robots",
    "other",
    "elsewhere",
    "unreadable",
)
_MAX_ROBOTS = 100_000


class Tally:
    def __init__(self, origin: str, own_agent: str) -> None:
        self.origin = origin
        self.by_day: defaultdict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
        """Visits by page and referrer, both as they were logged."""
        self.lines = Counter[str]()
        self._own_agents = {own_agent, own_agent.replace(" ", "+")}
        self._asked_for_robots_txt: dict[tuple[str, str], int] = {}

    @property
    def size(self) -> int:
        return sum(map(len, self.by_day.values()))

    def clear(self) -> None:
        self.by_day.clear()
        self.lines.clear()

    def note_robots(self, requests: Iterable[Request]) -> None:
        """A client that asks for robots.txt is a robot, until the end of the next day.

        In common format, which has no User-Agent, nothing else gives one away.
        """
        asked = self._asked_for_robots_txt
        if len(asked) > _MAX_ROBOTS:
            asked.clear()
        for _, client, day, _, target, _, _, agent in requests:
            if (page_of(target) or "").endswith("/robots.txt"):
                asked[client, agent] = day

    def add(self, requests: Iterable[Request]) -> None:
        today, origin, asked = date.today().toordinal(), self.origin, self._asked_for_robots_txt
        own_agents, by_day, lines = self._own_agents, self.by_day, self.lines
        for request in requests:
            host, client, day, method, target, status, referrer, agent = request
            if method != "GET" or not (page := page_of(target)):
                kind = OTHER
            elif page.endswith("/robots.txt"):
                self.note_robots([request])
                kind = ROBOTS
            elif status not in SERVED:
                kind = OTHER
            elif (
                is_robot(agent)
                or agent in own_agents
                or (asked and abs(day - asked.get((client, agent), 0)) <= 1)
            ):
                kind = ROBOTS
            elif (host and not _is_site(host, origin)) or not page.startswith(("/", origin + "/")):
                kind = ELSEWHERE
            else:
                by_day[min(day, today)][page, referrer] += 1
                kind = VISITS
            lines[kind] += 1


def describe(lines: Mapping[str, int]) -> str:
    left_out = [
        f"{lines[kind]:,} {what}"
        for kind, what in (
            (ROBOTS, "by robots"),
            (OTHER, "for assets or not served"),
            (ELSEWHERE, "for other hosts"),
            (UNREADABLE, "unreadable"),
        )
        if lines.get(kind)
    ]
    visits = f"{counted(lines.get(VISITS, 0), 'visit')} by people"
    return f"{visits}; lines left out: {', '.join(left_out)}" if left_out else visits


@lru_cache(maxsize=1 << 10)
def _is_site(host: str, origin: str) -> bool:
    """Behind a proxy a server has another port, so only a port that the origin names must fit."""
    site = urlsplit(origin)
    with suppress(ValueError):
        logged = urlsplit(f"//{host}")
        return logged.hostname == site.hostname and (site.port or logged.port) == (
            logged.port or site.port
        )
    return False
