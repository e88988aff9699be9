"""A client for the HTTP API of `frontrank serve`. It needs only the standard library.

    from frontrank.client import Client

    daemon = Client("http://127.0.0.1:8700")
    for row in daemon.pages(limit=10):
        print(row["rank"], row["url"])

A method passes its keyword arguments on as the endpoint's parameters, and the daemon validates
them. Rows are the API's JSON objects. /api/v1/openapi.json describes both.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from ssl import SSLContext
from typing import Any, TypeAlias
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
_TRIES = 5


class ApiError(Exception):
    """The daemon refused, or did not respond: then `status` is None."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


# Every row is a JSON object of the API. These names are for annotations.
Row: TypeAlias = dict[str, Any]
Added: TypeAlias = Row
BrokenRow: TypeAlias = Row
Explanation: TypeAlias = Row
FeedPart: TypeAlias = Row
Generation: TypeAlias = Row
Hit: TypeAlias = Row
HostStatus: TypeAlias = Row
Link: TypeAlias = Row
NextRow: TypeAlias = Row
PriorityRow: TypeAlias = Row
Status: TypeAlias = Row
TopRow: TypeAlias = Row


class Client:
    """Calls a daemon. Lists follow the API's cursors, and `limit=None` returns every row.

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
        self.generation: Generation | None = None  # Of the ranks behind the latest result.

    def status(self) -> Status:
        return self.get("status")

    def hosts(self, *, limit: int | None = None, outside: bool = False) -> list[HostStatus]:
        return self._list("hosts", limit, outside=outside)

    def pages(
        self,
        *,
        limit: int | None = 100,
        state: str | None = None,
        host: str | None = None,
        ranking: str | None = None,
        **params: object,
    ) -> list[TopRow]:
        return self._list("pages", limit, state=state, host=host, ranking=ranking, **params)

    def top(
        self,
        *,
        limit: int | None = 100,
        state: str | None = None,
        host: str | None = None,
        ranking: str | None = None,
        **params: object,
    ) -> list[TopRow]:
        return self._list("top", limit, state=state, host=host, ranking=ranking, **params)

    def next(
        self,
        *,
        limit: int | None = 100,
        host: str | None = None,
        revisit: str | None = None,
        at: str | None = None,
        **params: object,
    ) -> list[NextRow]:
        """List the plan. `revisit` is "due" or "all", and `at` is "22:00", "8h" or a date."""
        return self._list("next", limit, host=host, revisit=revisit, at=at, **params)

    def priority(self, urls: Iterable[str], *, ranking: str = "default") -> list[PriorityRow]:
        """Return one row for each URL, in the order given. There may be any number."""
        results = (self.post("priority", urls=part, ranking=ranking) for part in _parts(urls))
        return [row for result in results for row in result["rows"]]

    def explain(self, url: str, *, ranking: str | None = None) -> Explanation:
        return self.get("explain", url=url, ranking=ranking)

    def backlinks(
        self, url: str, *, limit: int | None = 100, out: bool = False, ranking: str | None = None
    ) -> list[Link]:
        direction = "out" if out else "in"
        return self._list("backlinks", limit, url=url, direction=direction, ranking=ranking)

    def broken(self, *, limit: int | None = 100, **filters: str | bool) -> list[BrokenRow]:
        return self._list("broken", limit, **filters)

    def search(self, query: str, *, limit: int | None = 10, **options: str | bool) -> list[Hit]:
        return self._list("search", limit, 100, q=query, **options)

    def changes(
        self, cursor: str | None = None, *, limit: int = 1000, ranking: str | None = None
    ) -> Iterator[FeedPart]:
        """Yield the change feed in parts, each with its cursor. The last part has no rows."""
        while True:
            part = self.get("changes", cursor=cursor, limit=limit, ranking=ranking)
            cursor = part["cursor"]
            is_last = not part["rows"]
            yield part
            if is_last:
                return

    def add(self, urls: Iterable[str]) -> list[Added]:
        return [row for part in _parts(urls) for row in self.post("add", urls=part)["rows"]]

    def recheck(self, *targets: str) -> int:
        """Have URLs or patterns requested now, and return how many URLs that makes."""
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

    def get(self, endpoint: str, /, **parameters: object) -> Row:
        """Return the whole response of any endpoint. Parameters that are None are left out."""
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._request("GET", f"{endpoint}?{urlencode(given, errors='replace')}", None)

    def post(self, endpoint: str, /, **fields: object) -> Row:
        return self._request("POST", endpoint, json.dumps(fields).encode())

    def _list(
        self, endpoint: str, limit: int | None, at_once: int = 5000, /, **params: object
    ) -> list[Row]:
        """Follow the cursors. Start again if new ranks come in between, as they move the rows."""
        size = min(limit or at_once, at_once)
        for _ in range(_TRIES):
            first = part = self.get(endpoint, **params, limit=size)
            rows: list[Row] = []
            while _generation_number(part) == _generation_number(first):
                rows += part["rows"]
                if part["next_cursor"] is None or (limit is not None and len(rows) >= limit):
                    return rows[:limit]
                part = self.get(endpoint, **params, limit=size, cursor=part["next_cursor"])
        detail = (
            "The ranks keep changing while this list is read. Ask for fewer rows, or export it."
        )
        raise ApiError(detail, 409)

    def _request(self, method: str, target: str, body: bytes | None) -> Row:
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
            result: Row = json.loads(data)
            if response.status != 200:
                raise ApiError(result["detail"], response.status)
            self.generation = result["generation"]
        except (ValueError, KeyError, TypeError):
            detail = f"{place} answered {response.status}, but not as frontrank does."
            raise ApiError(detail, response.status) from None
        return result


def _generation_number(response: Row) -> int | None:
    return response["generation"]["number"] if response["generation"] else None


def _parts(urls: Iterable[str]) -> Iterator[list[str]]:
    """Split URLs into lists that are within the API's limits."""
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
