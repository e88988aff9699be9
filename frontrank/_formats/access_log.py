"""Count the visits that people paid to each page, from a log in common or combined format."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedReader
from pathlib import Path
from urllib.parse import quote_from_bytes

from frontrank._errors import UsageError
from frontrank._formats.opening import problem, quoted

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
# Apache's vhost_combined puts "host:port" first. A user's name may hold spaces.
_ENTRY = re.compile(
    r"(?:(?P<host>\S+?)(?::(?P<port>\d+))? (?=[\da-fA-F]*[.:][\da-fA-F.:]+ ))?"
    r"(?P<client>\S+) [^\[\n]+\[[^\]\n]+\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>\d{{3}}) \S+(?: "{_QUOTED}" "(?P<agent>{_QUOTED})")?'
)
_ROBOT = re.compile(
    r"frontrank|(?<!cu)bot\b|crawl|spider|slurp|scrapy|nutch|curl/|wget|python|java/|go-http"
    r"|libwww|okhttp|headless|monitor|probe|check|nagios|zabbix|prometheus|ms search|frog",
    re.IGNORECASE,
)
_PART_OF_A_PAGE = re.compile(
    r"[^?]*\.(?:css|m?js|map|png|jpe?g|gif|svg|ico|webp|avif|woff2?|ttf|otf|eot)(?:\?|$)", re.I
)
_SERVED = ("200", "203", "304")
_MAX_UNREADABLE = 0.1


@dataclass(frozen=True)
class AccessLog:
    visits: Counter[str]
    """By path, or by whole URL where the log names the host."""
    by_robots: int
    other_requests: int
    unreadable_lines: int


def is_access_log(file: BufferedReader) -> bool:
    start = file.peek().replace(b"\0", b"").decode(errors="replace")
    return any(map(_ENTRY.match, start.splitlines()[:20]))


def read_access_log(
    lines: Iterable[str], path: Path | str, *, keep_robots: bool = False
) -> AccessLog:
    """A visit is a GET that was served, for anything but a style, script, font or image.

    A robot is known by its User-Agent, or by having asked for /robots.txt.
    """
    by_client: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    polite = set()
    requests = unreadable = 0
    first_unreadable = (0, "")
    for number, line in enumerate(lines, start=1):
        entry = _ENTRY.match(line)
        if entry is None:
            if line.strip() and not line.startswith("#"):
                first_unreadable = first_unreadable if unreadable else (number, line.strip())
                unreadable += 1
            continue
        requests += 1
        client = entry["client"], entry["agent"] or ""
        page = _page(entry["request"], entry["host"], entry["port"])
        if page and page.endswith("/robots.txt"):
            polite.add(client)
        elif page and entry["status"] in _SERVED:
            by_client[client][page] += 1
    if unreadable > max(1, _MAX_UNREADABLE * requests):
        message = f"{quoted(first_unreadable[1])} and {unreadable - 1:,} more lines are not"
        raise problem(path, first_unreadable[0], f"{message} in common or combined log format.")

    visits: Counter[str] = Counter()
    by_robots = 0
    for client, pages in by_client.items():
        if not keep_robots and (client in polite or _ROBOT.search(client[1])):
            by_robots += pages.total()
        else:
            visits.update(pages)
    if not visits:
        fix = "Add --keep-robots to count them." if by_robots else "Give a longer log."
        raise UsageError(f"{path} shows no visits by people, and {by_robots:,} by robots. {fix}")
    return AccessLog(visits, by_robots, requests - by_robots - visits.total(), unreadable)


@lru_cache(maxsize=1 << 16)
def _page(request: str, host: str | None, port: str | None) -> str | None:
    method, _, rest = request.partition(" ")
    target = re.sub(r"(?:\\x[0-9a-fA-F]{2})+", _percent_encoded, rest.rsplit(" HTTP/", 1)[0])
    if method != "GET" or _PART_OF_A_PAGE.match(target):
        return None
    if not target.startswith("/"):
        return target if "://" in target else None  # A proxy logs whole URLs.
    if host is None:
        return target
    return f"http://{host}{'' if port in (None, '80', '443') else f':{port}'}{target}"


def _percent_encoded(escapes: re.Match[str]) -> str:
    r"""Servers log a raw byte as \xNN."""
    return quote_from_bytes(bytes.fromhex(escapes[0].replace("\\x", "")))
