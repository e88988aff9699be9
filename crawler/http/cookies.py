"""A cookie jar by RFC 6265 section 5. Values go back byte for byte, which aiohttp's do not."""

import calendar
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from urllib.parse import urlsplit

_MAX_PER_DOMAIN = 180
_MAX_BYTES = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_ADDRESS = re.compile(r"[\d.]+|.*:.*")
_DATE_DELIMITERS = re.compile(r"[\t -/;-@\[-`{-~]+")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_PARTS = {
    "time": re.compile(r"\d\d?:\d\d?:\d\d?(?!\d)", re.ASCII),
    "day": re.compile(r"\d\d?(?!\d)", re.ASCII),
    "month": re.compile("|".join(_MONTHS)),
    "year": re.compile(r"\d{2,4}(?!\d)", re.ASCII),
}


@dataclass(slots=True, repr=False)
class Cookie:
    name: str
    value: str
    domain: str
    path: str = "/"
    host_only: bool = True
    secure: bool = False
    expires_at: float = math.inf


class CookieJar:
    def __init__(self) -> None:
        self._by_domain: dict[str, dict[tuple[str, str], Cookie]] = {}

    def __iter__(self) -> Iterator[Cookie]:
        return (cookie for cookies in self._by_domain.values() for cookie in cookies.values())

    def add(self, cookie: Cookie, *, now: float) -> None:
        cookies = self._by_domain.setdefault(cookie.domain, {})
        cookies[cookie.name, cookie.path] = cookie
        if cookie.expires_at <= now:
            del cookies[cookie.name, cookie.path]
        elif len(cookies) > _MAX_PER_DOMAIN:
            # The oldest of those for one directory goes first: a session is for the whole site.
            del cookies[min(cookies, key=lambda key: key[1] == "/")]

    def receive(self, url: str, lines: Iterable[str], *, now: float) -> None:
        """Take in the Set-Cookie lines of an answer from `url`."""
        for line in lines:
            if cookie := parse_cookie(line, url, now=now):
                self.add(cookie, now=now)

    def header_for(self, url: str, *, now: float) -> str:
        """The Cookie header for a request: longer paths first, then older cookies."""
        if not self._by_domain:
            return ""
        parts = urlsplit(url)
        host = parts.hostname or ""
        fitting = [
            cookie
            for domain in domains_of(host)
            for cookie in self._by_domain.get(domain, {}).values()
            if (domain == host or not cookie.host_only)
            and (parts.scheme == "https" or not cookie.secure)
            and cookie.expires_at > now
            and _path_matches(parts.path, cookie.path)
        ]
        fitting.sort(key=lambda cookie: -len(cookie.path))
        return "; ".join(f"{c.name}={c.value}" if c.name else c.value for c in fitting)


def domains_of(host: str) -> list[str]:
    """The host, and the domains above it. A top-level domain cannot hold cookies."""
    if _ADDRESS.fullmatch(host):
        return [host]
    labels = host.split(".")
    return [host, *(".".join(labels[n:]) for n in range(1, len(labels) - 1))]


def parse_cookie(line: str, url: str, *, now: float) -> Cookie | None:
    pair, *written = line.split(";")
    # Browsers take a pair without "=" as a value with no name.
    name, value = (
        part.strip(" \t") for part in (pair if "=" in pair else f"={pair}").split("=", 1)
    )
    if not 0 < len(name) + len(value) <= _MAX_BYTES or _CONTROL.search(line):
        return None
    parts = urlsplit(url)
    host, directory = parts.hostname or "", parts.path.rpartition("/")[0] or "/"
    cookie = Cookie(name, value, host, directory)
    max_age = None
    for attribute in written:
        key, _, setting = (part.strip(" \t") for part in attribute.partition("="))
        match key.lower():
            case "expires" if (date := parse_date(setting)) is not None:
                cookie.expires_at = date
            case "max-age" if re.fullmatch(r"-?[0-9]+", setting):
                max_age = float(setting)
            case "domain" if setting:
                cookie.domain, cookie.host_only = setting.removeprefix(".").lower(), False
            case "path":
                cookie.path = setting if setting.startswith("/") else directory
            case "secure":
                cookie.secure = True
    if max_age is not None:
        cookie.expires_at = now + max_age
    return cookie if cookie.domain in domains_of(host) else None


def parse_date(text: str) -> float | None:
    """Unix time of a cookie's date (5.1.1). This also reads all three forms of an HTTP date."""
    found: dict[str, str] = {}
    for token in _DATE_DELIMITERS.split(text.lower()):
        for part, pattern in _DATE_PARTS.items():
            if part not in found and (match := pattern.match(token)):
                found[part] = match[0]
                break
    if len(found) < len(_DATE_PARTS):
        return None
    hour, minute, second = map(int, found["time"].split(":"))
    year, month, day = int(found["year"]), _MONTHS.index(found["month"]) + 1, int(found["day"])
    year += 2000 if year < 70 else 1900 if year < 100 else 0
    if year < 1601 or hour > 23 or minute > 59 or second > 59:
        return None
    if not 1 <= day <= calendar.monthrange(year, month)[1]:
        return None
    return calendar.timegm((year, month, day, hour, minute, second))


def _path_matches(path: str, cookie_path: str) -> bool:
    return path == cookie_path or path.startswith(cookie_path.removesuffix("/") + "/")
