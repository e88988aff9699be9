"""A client for the HTTP API of `frontrank serve`. It needs only the standard library.

    from frontrank.client import Client

    daemon = Client("http://127.0.0.1:8700")
    for row in daemon.pages(limit=10):
        print(row["rank"], row["url"])

Rows are the API's JSON objects. Later versions may add fields, but never take one away.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from itertools import islice
from ssl import SSLContext
from typing import Any, TypedDict
from urllib.parse import urlencode, urlsplit

__all__ = [
    "Added",
    "ApiError",
    "BrokenRow",
    "Client",
    "Explanation",
    "FeedPart",
    "Generation",
    "Hit",
    "HostStatus",
    "Link",
    "NextRow",
    "PriorityRow",
    "Status",
    "TopRow",
]
_URLS_AT_ONCE = 10_000
_BYTES_AT_ONCE = 4 << 20


class ApiError(Exception):
    """The daemon refused, or gave no answer: then `status` is None."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Generation(TypedDict):
    number: int
    published_at: str
    age_seconds: float
    drift_bound: float | None


class HostStatus(TypedDict):
    host: str
    origin: str
    health: str
    why: str | None
    urls: int
    states: dict[str, int]
    platform: str | None


class Status(TypedDict):
    condition: str
    why: str
    urls: int
    states: dict[str, int]
    links: int | None
    coverage: float | None
    freshness: float | None
    speed: float | None
    seconds_left: float | None
    generation: Generation | None
    error_bound: float | None
    virtual_share: float | None
    rankings: list[str]
    engines: int
    restarts: dict[str, int]
    config_error: str | None
    boosts: dict[str, float]
    parked: list[dict[str, Any]]
    hosts: list[HostStatus]
    feeds: list[dict[str, Any]]
    paused: bool
    requests_per_day: int | None
    requests_left_today: int | None
    failure: str | None
    warnings: list[str]


class TopRow(TypedDict):
    url: str
    rank: float
    score: float
    percentile: float
    state: str
    http_status: int | None
    title: str | None


class NextRow(TypedDict):
    place: int
    url: str
    priority: float | None
    why: str
    kind: str
    due_at: str | None
    chance_changed: float | None
    boost: float
    paused: bool


class PriorityRow(TypedDict):
    url: str
    known: bool
    state: str | None
    rank: float | None
    priority: float | None
    place: int | None
    kind: str | None
    due_at: str | None
    chance_changed: float | None
    why: str | None


class Link(TypedDict):
    url: str
    rank: float
    flow: float
    anchor: str
    via: str | None
    state: str
    http_status: int | None
    title: str | None


class Explanation(TopRow):
    reason: str | None
    media_type: str | None
    noindex: bool
    stands_for: str | None
    stood_for_by: list[str]
    place: int | None
    visits: float | None
    priority: float | None
    queue_place: int | None
    boost: float
    host_trouble: str | None
    penalty: dict[str, float] | None
    backlink_count: int
    backlinks: list[Link]
    rules: list[str]
    known_as: list[str]
    path: list[str]
    found_at: str
    visited_at: str | None
    worked_at: str | None
    changed_at: str | None
    orphaned_at: str | None
    next_visit_at: str | None
    due_at: str | None
    next_visit_why: str | None
    chance_changed: float | None
    history: list[dict[str, Any]]


class BrokenRow(TypedDict):
    url: str
    rank: float
    state: str
    http_status: int | None
    reason: str | None
    pages: int
    linked_from: list[dict[str, Any]]
    broken_at: str | None
    worked_at: str | None
    replacement: str | None
    replacement_why: str | None
    muted_until_at: str | None


class Hit(TypedDict):
    url: str
    title: str | None
    snippet: str
    host: str
    state: str | None
    fetched: bool
    pinned: bool
    type: str | None
    modified_at: str | None
    relevance: float
    rank: float
    score: float
    title_highlights: list[list[int]]
    snippet_highlights: list[list[int]]


class Added(TypedDict):
    url: str
    accepted: bool
    why_not: str | None


class FeedPart(TypedDict):
    rows: list[dict[str, Any]]
    cursor: str


class Client:
    """Lists follow the API's cursors, and `limit=None` gives all of one.

    It follows no redirect and uses no proxy, so the token goes to `url` and nowhere else.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8700",
        *,
        token: str | None = None,
        timeout: float = 60.0,
        tls: SSLContext | None = None,
    ) -> None:
        self._url = urlsplit(url if "://" in url else f"http://{url}")
        if self._url.scheme not in ("http", "https") or "@" in self._url.netloc:
            raise ValueError("url should be like http://127.0.0.1:8700. Give a token as token=.")
        self._timeout, self._tls = timeout, tls
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.generation: Generation | None = None  # Of the ranks behind the latest answer.

    def status(self) -> Status:
        answer: Status = self.get("status")
        return answer

    def hosts(self, *, limit: int | None = None, outside: bool = False) -> list[HostStatus]:
        return self._list("hosts", limit, {"outside": outside})

    def pages(
        self,
        *,
        limit: int | None = 100,
        state: str | None = None,
        host: str | None = None,
        ranking: str | None = None,
    ) -> list[TopRow]:
        return self._list("pages", limit, {"state": state, "host": host, "ranking": ranking})

    def top(
        self,
        *,
        limit: int | None = 100,
        state: str | None = None,
        host: str | None = None,
        ranking: str | None = None,
    ) -> list[TopRow]:
        return self._list("top", limit, {"state": state, "host": host, "ranking": ranking})

    def next(
        self,
        *,
        limit: int | None = 100,
        host: str | None = None,
        revisit: str | None = None,
        at: str | None = None,
    ) -> list[NextRow]:
        """`revisit` is "due" or "all". `at` plans for a later run: "22:00", "8h" or a date."""
        return self._list("next", limit, {"host": host, "revisit": revisit, "at": at})

    def priority(self, urls: Iterable[str], *, ranking: str = "default") -> list[PriorityRow]:
        """One row for each URL, in the order given. There may be any number."""
        answers = (self.post("priority", urls=part, ranking=ranking) for part in _parts(urls))
        return [row for answer in answers for row in answer["rows"]]

    def explain(self, url: str, *, ranking: str | None = None) -> Explanation:
        answer: Explanation = self.get("explain", url=url, ranking=ranking)
        return answer

    def backlinks(
        self, url: str, *, limit: int | None = 100, out: bool = False, ranking: str | None = None
    ) -> list[Link]:
        asked = {"url": url, "direction": "out" if out else "in", "ranking": ranking}
        return self._list("backlinks", limit, asked)

    def broken(self, *, limit: int | None = 100, **filters: str | bool) -> list[BrokenRow]:
        """The filters are the API's: state, host, directory, owner, since and muted."""
        return self._list("broken", limit, filters)

    def search(self, query: str, *, limit: int | None = 10, **options: str | bool) -> list[Hit]:
        """The options are the API's: ranking, site, type, after, before, titles_only and so on."""
        return self._list("search", limit, {"q": query, **options}, at_once=100)

    def changes(self, cursor: str | None = None, *, limit: int = 1000) -> Iterator[FeedPart]:
        """The change feed in parts of up to `limit` rows. The last is empty. Keep each cursor."""
        while True:
            part = self.get("changes", cursor=cursor, limit=limit)
            cursor, is_last = part["cursor"], not part["rows"]
            yield part
            if is_last:
                return

    def add(self, urls: Iterable[str]) -> list[Added]:
        return [row for part in _parts(urls) for row in self.post("add", urls=part)["rows"]]

    def recheck(self, *targets: str) -> int:
        """Each target is a URL or a pattern. Returns how many URLs will be requested."""
        return int(self.post("recheck", targets=targets)["count"])

    def pause(self, host: str | None = None) -> None:
        self.post("pause", host=host)

    def resume(self, host: str | None = None) -> None:
        self.post("resume", host=host)

    def forget(self, target: str) -> int:
        return int(self.post("forget", target=target)["count"])

    def boost(self, pattern: str, factor: float) -> None:
        self.post("boost", pattern=pattern, factor=factor)

    def release(self, shape: str) -> int:
        return int(self.post("release", shape=shape)["count"])

    def get(self, endpoint: str, /, **parameters: object) -> Any:
        """The whole answer of any endpoint. Parameters that are None are left out."""
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._request("GET", f"{endpoint}?{urlencode(given, errors='replace')}", None)

    def post(self, endpoint: str, /, **fields: object) -> Any:
        return self._request("POST", endpoint, json.dumps(fields).encode())

    def _list(
        self, endpoint: str, limit: int | None, asked: Mapping[str, object], at_once: int = 5000
    ) -> list[Any]:
        def rows() -> Iterator[Any]:
            cursor, size = None, min(limit or at_once, at_once)
            while True:
                answer = self.get(endpoint, **asked, limit=size, cursor=cursor)
                yield from answer["rows"]
                if (cursor := answer["next_cursor"]) is None:
                    return

        return list(islice(rows(), limit))

    def _request(self, method: str, target: str, body: bytes | None) -> Any:
        place, path = self._url.netloc, f"{self._url.path.rstrip('/')}/api/v1/{target}"
        headers = self._headers | ({"Content-Type": "application/json"} if body else {})
        connection = (
            HTTPSConnection(place, timeout=self._timeout, context=self._tls)
            if self._url.scheme == "https"
            else HTTPConnection(place, timeout=self._timeout)
        )
        try:
            with closing(connection):
                connection.request(method, path, body, headers)
                response = connection.getresponse()
                data = response.read()
        except (OSError, HTTPException) as error:
            raise ApiError(f"{place} gave no answer: {error}. Is `frontrank serve` up?") from error
        try:
            answer = json.loads(data)
            if response.status != 200:
                raise ApiError(answer["detail"], response.status)
            self.generation = answer["generation"]
        except (ValueError, KeyError, TypeError):
            detail = f"{place} answered {response.status}, but not as frontrank does."
            raise ApiError(detail, response.status) from None
        return answer


def _parts(urls: Iterable[str]) -> Iterator[list[str]]:
    """Lists that are within the API's limits."""
    part: list[str] = []
    size = 0
    for url in [urls] if isinstance(urls, str) else urls:
        part.append(url)
        size += len(json.dumps(url))
        if len(part) == _URLS_AT_ONCE or size > _BYTES_AT_ONCE:
            yield part
            part, size = [], 0
    if part:
        yield part
