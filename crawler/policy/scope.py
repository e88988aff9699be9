"""The hosts to which a crawl may send requests."""

import re
from collections.abc import Iterable
from functools import lru_cache

from frontrank.crawler.urls import origin_of


class Scope:
    """The seeds' hosts and ports, and those that fit a HOST-GLOB[:PORT].

    A host without a port stands for the two default ports, so a site may move from http to https.
    """

    def __init__(self, seeds: Iterable[str] = (), allow: Iterable[str] = ()) -> None:
        hosts = {origin_of(seed).partition("://")[2] for seed in seeds}
        self._origins = {f"{scheme}://{host}" for host in hosts for scheme in ("http", "https")}
        self._allowed = "|".join(map(_origin_regex, allow))

    def __contains__(self, url: object) -> bool:
        assert isinstance(url, str)
        origin = origin_of(url)
        return origin in self._origins or _is_allowed(self._allowed, origin)


@lru_cache(maxsize=50_000)
def _is_allowed(regex: str, origin: str) -> bool:
    return bool(re.fullmatch(regex, origin))


def _origin_regex(glob: str) -> str:
    scheme, _, rest = glob.strip().lower().rpartition("://")
    authority = rest.partition("/")[0]
    host, port = re.split(r":(?=[\d*]+$)", authority)[0], re.search(r":([\d*]+)$", authority)
    if not host.isascii():
        host = ".".join(label.encode("idna").decode() for label in host.split("."))
    name = re.escape(host).replace(r"\*", r"(?:[^:]*|\[.*\])").replace(r"\?", "[^:]")
    start = f"{re.escape(scheme) or 'https?'}://{name}"
    if port is None:
        return start
    digits = port[1].replace("*", r"\d*")
    # A normalised URL leaves out its scheme's default port.
    defaults = [s for s, n in (("http", "80"), ("https", "443")) if re.fullmatch(digits, n)]
    bare = [f"{s}://{name}" for s in defaults if scheme in ("", s)]
    return "|".join([f"{start}:{digits}", *bare])
