"""One index of OpenSearch or Elasticsearch, through the part of the API that they share."""

import json
from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

from aiohttp import encode_basic_auth

from frontrank.common.batches import batched
from frontrank.common.errors import ConfigError
from frontrank.common.rows import plain
from frontrank.config.changes import Feed
from frontrank.config.limits import Limits
from frontrank.crawler.classify.statuses import retry_after
from frontrank.crawler.http.client import HttpClient
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.messages import Request
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.http.secrets import read_secret
from frontrank.features.changes.feed import Delete, PageChange, RankUpdate

_Json = dict[str, Any]
COPY_FIELD = "frontrank_copy"
_DATE = {"type": "date", "ignore_malformed": True}  # A site may give any year.
FIELDS: dict[str, _Json] = {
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
    "markdown": {"type": "text", "index": False},
    "language": {"type": "keyword"},
    "meta": {"type": "object", "enabled": False},  # Sites choose its names, which have no limit.
    COPY_FIELD: {"type": "keyword"},
}
_TIMEOUT = 30.0
_LONGEST_RESPONSE = 16 << 20
_DOCUMENTS_AT_ONCE = 1000
_NO_SEARCH_SERVER = "its response is not a search server's. Check the feed's url"
_ADVICE = {
    401: "Check the feed's username and secret",
    403: "Let the feed's account create, manage, read and write the index",
}


class IndexUnavailable(Exception):
    """The index takes nothing at present. `status` is None if no response came."""

    def __init__(
        self, cause: str, status: int | None = None, retry_after: float | None = None
    ) -> None:
        super().__init__(cause)
        self.status, self.retry_after = status, retry_after


class ItemError(NamedTuple):
    status: int | None
    kind: str
    reason: str  # It may quote the page.

    @property
    def is_about_the_page(self) -> bool:
        """Whether the page is at fault, and not the state that the server is in."""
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


def keeps_source(mapping: _Json) -> bool:
    """Return whether the index stores whole documents. If not, a partial update loses fields."""
    return not mapping.get("_source")


def _bulk_item(row: PageChange, copy: str) -> bytes:
    if isinstance(row, Delete):
        return _ndjson({"delete": {"_id": row.id}})
    if isinstance(row, RankUpdate):
        fields = {"score": row.score, "anchors": row.anchors}
        return _ndjson({"update": {"_id": row.id}}, {"doc": fields})
    source = {name: value for name, value in plain(row).items() if name in FIELDS}
    return _ndjson({"index": {"_id": row.id}}, source | {COPY_FIELD: copy})


def _ndjson(*lines: object) -> bytes:
    return "".join(f"{json.dumps(line, ensure_ascii=False)}\n" for line in lines).encode()


class SearchIndex:
    """A connection to one index. Its methods raise IndexUnavailable. Close it after use."""

    def __init__(self, feed: Feed, routes: Routes) -> None:
        self._server, self._index, self._headers = feed.url, feed.name, authorization(feed)
        self._client = HttpClient(routes, Limits(fetch_seconds=_TIMEOUT))

    async def aclose(self) -> None:
        await self._client.close()

    async def mapping(self) -> _Json:
        """Return the index's mapping. Create the index if it is missing."""
        try:
            indexes = list((await self._request("GET", f"{self._index}/_mapping")).values())
        except IndexUnavailable as error:
            if error.status != 404:
                raise
            await self._request("PUT", self._index, {"mappings": {"properties": FIELDS}})
            return {"properties": FIELDS}
        if len(indexes) != 1 or not isinstance(indexes[0], dict) or "mappings" not in indexes[0]:
            raise IndexUnavailable("it is not one index. Check the feed's url and index")
        return dict(indexes[0]["mappings"])

    async def set_stamp(self, mapping: _Json, stamp: str) -> None:
        """Write the stamp and any missing fields into the mapping, and leave the rest as it is."""
        missing = {name: FIELDS[name] for name in FIELDS.keys() - mapping.get("properties", {})}
        meta = mapping.get("_meta", {}) | {"frontrank": stamp}
        if missing or meta != mapping.get("_meta"):
            additions = {"_meta": meta, "properties": missing}
            await self._request("PUT", f"{self._index}/_mapping", additions)

    async def write(self, rows: dict[int, PageChange], copy: str) -> dict[int, ItemError]:
        """Apply rows of the feed, and return the errors by the keys of their rows."""
        results = await self._bulk([_bulk_item(row, copy) for row in rows.values()]) if rows else []
        return {id: error for id, error in zip(rows, results, strict=True) if error}

    async def _bulk(self, items: Sequence[bytes]) -> list[ItemError | None]:
        """Return each item's error, if any. A request that is refused is sent again in halves."""
        try:
            url = f"{self._index}/_bulk?filter_path=items.*.status,items.*.error"
            results = (await self._request("POST", url, b"".join(items))).get("items", [])
        except IndexUnavailable as error:
            if error.status not in (None, 400, 413):
                raise
            # Some proxies hang up on a large body, which only this tells from an outage.
            await self._request("GET", f"{self._index}/_mapping")
            if half := len(items) // 2:
                return await self._bulk(items[:half]) + await self._bulk(items[half:])
            kind = {None: "no answer", 413: "too large"}.get(error.status, "bad request")
            return [ItemError(error.status, kind, str(error))]
        if len(results) != len(items):
            raise IndexUnavailable(_NO_SEARCH_SERVER)
        return [_error_in(*result.values()) for result in results]

    async def delete(self, ids: Sequence[str]) -> None:
        """Delete documents, so that the next search no longer finds them."""
        for part in batched(ids, _DOCUMENTS_AT_ONCE):
            items = [_ndjson({"delete": {"_id": id}}) for id in part]
            if error := next(filter(None, await self._bulk(items)), None):
                raise IndexUnavailable(f"it refuses to delete ({error.kind})", error.status)
        if ids:
            await self._request("POST", f"{self._index}/_refresh")

    async def stale_documents(self, copy: str) -> AsyncIterator[dict[str, str]]:
        """Yield the URLs, by id, of the documents that frontrank wrote before this copy."""
        ours, current = {"exists": {"field": COPY_FIELD}}, {"term": {COPY_FIELD: copy}}
        search = {
            "query": {"bool": {"filter": ours, "must_not": current}},
            "size": _DOCUMENTS_AT_ONCE,
            "_source": ["url"],
            "docvalue_fields": [] if keeps_source(await self.mapping()) else ["url"],
        }
        await self._request("POST", f"{self._index}/_refresh")
        found = await self._request("POST", f"{self._index}/_search?scroll=1m", search)
        while hits := found.get("hits", {}).get("hits"):
            yield {hit["_id"]: url for hit in hits if (url := _url_in(hit))}
            if len(hits) < _DOCUMENTS_AT_ONCE:
                return
            scroll = {"scroll": "1m", "scroll_id": found["_scroll_id"]}
            found = await self._request("POST", f"{self._server}/_search/scroll", scroll)

    async def _request(self, method: str, url: str, body: bytes | _Json | None = None) -> _Json:
        """Return the body of a successful response, or raise IndexUnavailable."""
        kind = "application/x-ndjson" if isinstance(body, bytes) else "application/json"
        headers = self._headers | {"Accept": "application/json", "Content-Type": kind}
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        request = Request(url, headers, method, data, first_bytes=_LONGEST_RESPONSE)
        response = await self._client.send(request, CookieJar())
        try:
            answer = json.loads(response.body or b"")
        except ValueError:
            answer = None
        if response.succeeded and isinstance(answer, dict):
            return answer
        if (status := response.status) is None or 200 <= status < 300:
            cause = response.problem.partition(". ")[0] if response.problem else _NO_SEARCH_SERVER
            raise IndexUnavailable(cause)
        error = answer.get("error") if isinstance(answer, dict) else None
        detail = f" ({error['type']})" if isinstance(error, dict) and "type" in error else ""
        detail += f". {_ADVICE[status]}" if status in _ADVICE else ""
        raise IndexUnavailable(f"it answered {status}{detail}", status, retry_after(response))


def _url_in(hit: _Json) -> str:
    return str(hit.get("_source", {}).get("url") or hit.get("fields", {}).get("url", [""])[0])


def _error_in(result: _Json) -> ItemError | None:
    """Return an item's error. Deleting a document that is not there gives 404, but no error."""
    if not (error := result.get("error")):
        return None
    return ItemError(result["status"], error.get("type", "error"), error.get("reason") or "")
