"""A cookie jar by RFC 6265 section 5. Unlike aiohttp's, it sends values back byte for byte."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from urllib.parse import urlsplit

from frontrank.common.dates import http_time

_MAX_PER_DOMAIN = 180
_MAX_BYTES = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_ADDRESS = re.compile(r"[\d.]+|.*:.*")
# Servers refuse a request whose headers exceed about 8 KB, some of them in total.
_MAX_HEADER_BYTES = 4096


@dataclass(slots=True, repr=False)
class Cookie:
    name: str
    value: str
    domain: str
    path: str = "/"
    host_only: bool = True
    secure: bool = False
    expires_at: float = math.inf
    pinned: bool = False  # It belongs to a sign-in, so it is never evicted.


class CookieJar:
    """Keeps cookies, but evicts some before they pile up so far that a server refuses them."""

    def __init__(self, max_header_bytes: float = _MAX_HEADER_BYTES) -> None:
        self._max_header_bytes = max_header_bytes
        self._by_domain: dict[str, dict[tuple[str, str], Cookie]] = {}

    def __iter__(self) -> Iterator[Cookie]:
        return (cookie for cookies in self._by_domain.values() for cookie in cookies.values())

    def clear(self) -> None:
        self._by_domain.clear()

    def add(self, cookie: Cookie, *, now: float) -> None:
        cookies = self._by_domain.setdefault(cookie.domain, {})
        if former := cookies.get((cookie.name, cookie.path)):
            cookie.pinned = cookie.pinned or former.pinned
        cookies[cookie.name, cookie.path] = cookie
        if cookie.expires_at <= now:
            del cookies[cookie.name, cookie.path]
        elif len(cookies) > _MAX_PER_DOMAIN:
            self._evict_one(cookies.values())

    def receive(self, url: str, lines: Iterable[str], *, now: float) -> None:
        """Store the cookies in the Set-Cookie lines of a response from `url`."""
        for line in lines:
            if cookie := parse_cookie(line, url, now=now):
                self.add(cookie, now=now)

    def header_for(self, url: str, *, now: float) -> str:
        """Return the Cookie header for a request: longer paths first, then older cookies."""
        while self._by_domain:
            cookies = self.matching(url, now=now)
            ordered = sorted(cookies, key=lambda cookie: -len(cookie.path))
            header = "; ".join(f"{c.name}={c.value}" if c.name else c.value for c in ordered)
            if len(header) <= self._max_header_bytes or not self._evict_one(cookies):
                return header
        return ""

    def matching(self, url: str, *, now: float) -> list[Cookie]:
        parts = urlsplit(url)
        host, path = parts.hostname or "", parts.path
        return [
            cookie
            for domain in domains_of(host)
            for cookie in self._by_domain.get(domain, {}).values()
            if (domain == host or not cookie.host_only)
            and (parts.scheme == "https" or not cookie.secure)
            and cookie.expires_at > now
            and (path == cookie.path or path.startswith(cookie.path.removesuffix("/") + "/"))
        ]

    def _evict_one(self, cookies: Iterable[Cookie]) -> bool:
        """Delete a cookie of middle age, and return whether there was one.

        The oldest are likely to hold the session, and the newest to be needed by the next request.
        """
        candidates = [cookie for cookie in cookies if not cookie.pinned]
        if len(candidates) < 3:
            return False
        cookie = candidates[len(candidates) // 2]
        del self._by_domain[cookie.domain][cookie.name, cookie.path]
        return True


def domains_of(host: str) -> list[str]:
    """Return the host and the domains above it. A top-level domain cannot hold cookies."""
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
    pairs = (attribute.partition("=") for attribute in written)
    attributes = {key.strip().lower(): setting.strip() for key, _, setting in pairs}
    host, directory = urlsplit(url).hostname or "", urlsplit(url).path.rpartition("/")[0] or "/"
    cookie = Cookie(name, value, host, directory, secure="secure" in attributes)
    if domain := attributes.get("domain"):
        cookie.domain, cookie.host_only = domain.removeprefix(".").lower(), False
    if attributes.get("path", "").startswith("/"):
        cookie.path = attributes["path"]
    if re.fullmatch(r"-?[0-9]+", attributes.get("max-age", "")):
        cookie.expires_at = now + float(attributes["max-age"])
    elif (date := http_time(attributes.get("expires"))) is not None:
        cookie.expires_at = date
    return cookie if cookie.domain in domains_of(host) else None
