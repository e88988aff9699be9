"""The hosts to which a crawl may send requests."""

import re
from collections.abc import Iterable

from frontrank.crawler.urls import origin_of

_MAX_REMEMBERED = 50_000


class Scope:
    """The seeds' hosts and ports, and those that fit a HOST-GLOB[:PORT].

    A host without a port stands for the two default ports, so a site may move from http to https.
    """

    def __init__(self, seeds: Iterable[str] = (), allow: Iterable[str] = ()) -> None:
        self._hosts = {origin_of(seed).partition("://")[2] for seed in seeds}
        self._allowed = re.compile("|".join(map(_origin_regex, allow)))
        self._results: dict[str, bool] = {}

    def __contains__(self, url: object) -> bool:
        assert isinstance(url, str)
        origin = origin_of(url)
        is_in_scope = self._results.get(origin)
        if is_in_scope is None:
            if len(self._results) >= _MAX_REMEMBERED:
                self._results.clear()
            is_in_scope = self._results[origin] = self._contains_origin(origin)
        return is_in_scope

    def _contains_origin(self, origin: str) -> bool:
        return origin.partition("://")[2] in self._hosts or bool(self._allowed.fullmatch(origin))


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
