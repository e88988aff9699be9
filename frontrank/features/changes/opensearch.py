"""One index of OpenSearch or Elasticsearch, through the part of the API that they share."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from aiohttp import encode_basic_auth

from frontrank.common.rows import plain
from frontrank.config.changes import Feed
from frontrank.config.errors import ConfigError
from frontrank.config.limits import Limits
from frontrank.crawler.classify.statuses import retry_after
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.http.secrets import read_secret
from frontrank.features.changes.rows import Delete, PageChange, Rank

COPY_FIELD = "frontrank_copy"
_DATE = {"type": "date", "ignore_malformed": True}  # A site may give any year.
FIELDS: dict[str, dict[str, Any]] = {
    "url": {"type": "keyword", "ignore_above": 8191},
    "rank": {"type": "float"},
    "score": {"type": "float"},
    "title": {"type": "text"},
    "media_type": {"type": "keyword"},
    "size": {"type": "long"},
    "fetched_at": _DATE,
    "modified_at": _DATE,
    "changed_at": _DATE,
    "hash": {"type": "keyword"},
    "anchors": {"type": "text"},
    "text": {"type": "text"},
    COPY_FIELD: {"type": "keyword"},
}
_SECONDS_A_REQUEST = 30.0
_LONGEST_ANSWER = 16 << 20
_DELETED_AT_ONCE = 5000
_ADVICE = {
    401: "Check the feed's username and secret",
    403: "Let the feed's account create, manage, read and write the index",
}


class Unavailable(Exception):
    """The index takes nothing at present. `status` is None if no answer came."""

    def __init__(self, cause: str, status: int | None = None, wait: float | None = None) -> None:
        super().__init__(cause)
        self.status, self.wait = status, wait


class ItemError(NamedTuple):
    status: int | None
    kind: str
    reason: str  # It may quote the page.

    @property
    def is_about_the_page(self) -> bool:
        """Rather than about the state that the server is in."""
        return self.status in (None, 400, 404, 413)


def authorization(feed: Feed) -> dict[str, str]:
    if not (feed.secret_env or feed.secret_file):
        return {}
    secret = read_secret(feed.secret_env, feed.secret_file, purpose=f"the feed to {feed.name}")
    if feed.username:
        return {"Authorization": encode_basic_auth(feed.username, secret)}
    if not (secret.isascii() and secret.isprintable()):
        raise ConfigError(f"the secret for {feed.name} is no API key. Give one line, or a username")
    return {"Authorization": f"ApiKey {secret.strip()}"}


def bulk_item(row: PageChange, copy: str) -> bytes:
    lines: list[object]
    if isinstance(row, Delete):
        lines = [{"delete": {"_id": row.id}}]
    elif isinstance(row, Rank):
        lines = [{"update": {"_id": row.id}}, {"doc": {"score": row.score, "anchors": row.anchors}}]
    else:
        source = {name: value for name, value in plain(row).items() if name in FIELDS}
        lines = [{"index": {"_id": row.id}}, source | {COPY_FIELD: copy}]
    return "".join(f"{json.dumps(line, ensure_ascii=False)}\n" for line in lines).encode()


class Index:
    """Its methods raise Unavailable. Close it after use."""

    def __init__(self, feed: Feed, routes: Routes) -> None:
        self._url, self._headers = feed.name, authorization(feed)
        self._client = Client(routes, Limits(fetch_seconds=_SECONDS_A_REQUEST))

    async def aclose(self) -> None:
        await self._client.close()

    async def mapping(self) -> dict[str, Any]:
        """The index is created if it is missing."""
        try:
            indexes = list((await self._ask("GET", "/_mapping")).values())
        except Unavailable as error:
            if error.status != 404:
                raise
            await self._ask("PUT", "", {"mappings": {"properties": FIELDS}})
            return {"properties": FIELDS}
        if len(indexes) != 1 or not isinstance(indexes[0], dict) or "mappings" not in indexes[0]:
            raise Unavailable("it is not one index. Check the feed's url and index")
        return dict(indexes[0]["mappings"])

    async def set_stamp(self, mapping: dict[str, Any], stamp: str) -> None:
        """Fields that are missing are added, and all else in the mapping stays as it is."""
        missing = {name: FIELDS[name] for name in FIELDS.keys() - mapping.get("properties", {})}
        meta = mapping.get("_meta", {}) | {"frontrank": stamp}
        await self._ask("PUT", "/_mapping", {"_meta": meta, "properties": missing})

    async def bulk(self, items: Sequence[bytes]) -> list[ItemError | None]:
        """What became of each item. A request that is refused as a whole is sent in halves."""
        try:
            path = "/_bulk?filter_path=items.*.status,items.*.error"
            results = (await self._ask("POST", path, b"".join(items))).get("items", [])
        except Unavailable as error:
            if error.status not in (None, 400, 413):
                raise
            # Some proxies hang up on a large body, which only this tells from an outage.
            await self._ask("GET", "/_mapping")
            if half := len(items) // 2:
                return await self.bulk(items[:half]) + await self.bulk(items[half:])
            kind = {None: "no answer", 413: "too large"}.get(error.status, "bad request")
            return [ItemError(error.status, kind, str(error))]
        if len(results) != len(items):
            raise Unavailable("its answer to _bulk is not a search server's. Check the feed's url")
        return [_error_in(*result.values()) for result in results]

    async def delete_other_copies(self, copy: str) -> bool:
        """Delete some documents that we wrote before this copy. Tell if there were any."""
        ours, current = {"exists": {"field": COPY_FIELD}}, {"term": {COPY_FIELD: copy}}
        query = {"query": {"bool": {"filter": ours, "must_not": current}}}
        await self._ask("POST", "/_refresh")
        path = f"/_delete_by_query?conflicts=proceed&max_docs={_DELETED_AT_ONCE}"
        return bool((await self._ask("POST", path, query)).get("total"))

    async def _ask(
        self, method: str, path: str, body: bytes | dict[str, Any] | None = None
    ) -> dict[str, Any]:
        kind = "application/x-ndjson" if isinstance(body, bytes) else "application/json"
        headers = self._headers | {"Accept": "application/json", "Content-Type": kind}
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        request = Request(self._url + path, headers, method, data, first_bytes=_LONGEST_ANSWER)
        return _answer_in(await self._client.send(request, CookieJar()))


def _answer_in(response: Response) -> dict[str, Any]:
    try:
        answer = json.loads(response.body or b"")
    except ValueError:
        answer = None
    status = response.status
    if response.succeeded and isinstance(answer, dict):
        return answer
    if status is None or 200 <= status < 300:
        cause = response.problem or "its answer is not a search server's. Check the feed's url"
        raise Unavailable(cause.partition(". ")[0] if response.problem else cause)
    error = answer.get("error") if isinstance(answer, dict) else None
    kind = f" ({error['type']})" if isinstance(error, dict) and "type" in error else ""
    advice = f". {_ADVICE[status]}" if status in _ADVICE else ""
    raise Unavailable(f"it answered {status}{kind}{advice}", status, retry_after(response))


def _error_in(result: dict[str, Any]) -> ItemError | None:
    """To delete what is not there gives a 404, but no error."""
    if not (error := result.get("error")):
        return None
    return ItemError(result["status"], error.get("type", "error"), error.get("reason") or "")
