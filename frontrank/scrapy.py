"""Rank order for a Scrapy spider. Start `frontrank serve --no-fetch URL`, and in settings.py:

    ADDONS = {"frontrank.scrapy.Addon": 0}
    FRONTRANK_URL = "http://127.0.0.1:8700"   # The default.
    FRONTRANK_TOKEN = "…"                     # The control token, if the daemon has one.

The requests that the spider makes from a page are that page's links. The daemon says which to
fetch next, under its own scope, robots.txt and pace.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator
from typing import Any, Self, cast
from urllib.parse import urldefrag, urlsplit

from scrapy import Request, Spider
from scrapy.core.scheduler import BaseScheduler
from scrapy.crawler import Crawler
from scrapy.downloadermiddlewares.redirect import RedirectMiddleware
from scrapy.http import HtmlResponse, Response

from frontrank.client import ApiError, Client
from frontrank.common.batches import batched

__all__ = ["Addon"]
_LEASE, _REDIRECTED = "frontrank_lease", "frontrank_redirected"
_AGAINST_REDIRECTS = ("dont_redirect", "handle_httpstatus_list", "handle_httpstatus_all")
_MAX_URL = 8192  # What the API takes.
_HEADERS = ("Content-Type", "ETag", "Last-Modified", "Location", "Retry-After", "X-Robots-Tag")
_MAX_HTML = 1 << 20  # A larger page is reported by its title, to stay within the API's limits.
_DAEMON_TIMEOUT = 60.0  # How long a daemon may fail to respond.
_log = logging.getLogger("frontrank")


class Addon:
    scheduler: "LeaseScheduler"  # For the reporters, which Scrapy builds before it.

    def update_settings(self, settings: Any) -> None:
        settings.set("SCHEDULER", LeaseScheduler, "addon")
        # It sees the requests that all others let pass.
        settings["SPIDER_MIDDLEWARES"][Reporter] = 10
        # It sees a response once its cookies are kept (700), and before it is followed (600).
        settings["DOWNLOADER_MIDDLEWARES"][Reporter] = 650


class LeaseScheduler(BaseScheduler):
    """Keeps the spider's requests, with their callbacks, until the daemon leases their URLs."""

    def __init__(self, crawler: Crawler) -> None:
        self._crawler, settings = crawler, crawler.settings
        url = settings.get("FRONTRANK_URL", "http://127.0.0.1:8700")
        self._client = Client(url, token=settings.get("FRONTRANK_TOKEN"))
        self._requests: dict[str, Request] = {}
        self._unleased: set[str] = set()  # The daemon may know these under another URL.
        self._ready: deque[Request] = deque()
        self._lent: dict[str, float] = {}  # When each lease runs out.
        self._to_add: list[str] = []
        self._is_finished = False
        self._reports: set[asyncio.Task[Any]] = set()
        cast(Addon, crawler.get_addon(Addon)).scheduler = self

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(crawler)

    def open(self, spider: Spider) -> None:
        self._leasing = asyncio.ensure_future(self._keep_leasing())

    def close(self, reason: str) -> None:
        self._leasing.cancel()

    def has_pending_requests(self) -> bool:
        return bool(self._ready or self._to_add or self._reports or not self._is_finished)

    def next_request(self) -> Request | None:
        return self._ready.popleft() if self._ready else None

    def enqueue_request(self, request: Request) -> bool:
        if request.meta.pop(_REDIRECTED, False):
            return True  # The daemon queues the target of a redirect.
        # A form's POST is no page of the graph, and the spider may be waiting for it.
        if _LEASE in request.meta or request.method != "GET":
            self._ready.append(request)
        else:  # A start request, or one that came of a POST.
            self.remember(request)
            self._to_add.append(request.url)
        return True

    def remember(self, request: Request) -> None:
        if (url := urldefrag(request.url).url) not in self._requests:
            self._requests[url] = request
            self._unleased.add(url)

    def redirected(self, request: Request, response: Response, url: str) -> Request:
        """Return the request for `url`, without the credentials that must not leave their origin.

        Scrapy knows which those are. Where it follows no redirects, only the callbacks go along.
        """
        meta = {key: value for key, value in request.meta.items() if key not in _AGAINST_REDIRECTS}
        meta.pop("redirect_times", None)  # The daemon has its own limit.
        meta.pop("redirect_ttl", None)
        if scrapys := self._crawler.get_downloader_middleware(RedirectMiddleware):
            moved = scrapys.process_response(request.replace(meta=meta), response)
            if isinstance(moved, Request):
                return moved
        return Request(url, request.callback, errback=request.errback, cb_kwargs=request.cb_kwargs)

    def report(self, request: Request, **result: object) -> None:
        if self._lent.pop(lease := request.meta.pop(_LEASE, ""), None):
            result |= {"lease": lease, "seconds": request.meta.get("download_latency", 0)}
            task = asyncio.ensure_future(self._call("results", results=[result]))
            self._reports.add(task)
            task.add_done_callback(self._reports.discard)

    async def _keep_leasing(self) -> None:
        engine, most = self._crawler.engine, self._crawler.settings.getint("CONCURRENT_REQUESTS")
        assert engine
        await asyncio.sleep(0.05)  # For the first of the spider's own start requests.
        try:
            while True:
                await self._add_entry_points()
                now = time.monotonic()
                self._lent = {lease: end for lease, end in self._lent.items() if end > now}
                if len(self._lent) >= most or engine.needs_backout():
                    await asyncio.sleep(0.005)
                    continue
                leased = await self._call("lease", count=most - len(self._lent))
                self._is_finished = leased["finished"]
                if any(row["url"] not in self._requests for row in leased["rows"]):
                    await self._learn_rewritten_urls()
                for row in leased["rows"]:
                    self._lent[row["lease"]] = now + leased["seconds"]
                    engine.crawl(self._request_for(**row))
        except ApiError as error:
            _log.error("The crawl ends, since frontrank gave no URLs: %s", error)
            await asyncio.shield(engine.close_spider_async(reason="frontrank_error"))

    async def _add_entry_points(self) -> None:
        while urls := self._to_add[:1000]:
            self._is_finished = False
            for row in (await self._call("add", urls=urls))["rows"]:
                if not row["accepted"]:
                    _log.warning("frontrank will not fetch %s: %s", row["url"], row["why_not"])
            del self._to_add[: len(urls)]

    async def _learn_rewritten_urls(self) -> None:
        """File each request under the URL that the daemon's rules make of its own."""
        urls, self._unleased = [url for url in self._unleased if len(url) <= _MAX_URL], set()
        for part in batched(urls, 100):
            rows = (await self._call("add", urls=part, dry_run=True))["rows"]
            for asked, row in zip(part, rows, strict=True):
                if row["accepted"] and row["url"] not in self._requests:
                    self._requests[row["url"]] = self._rewritten(self._requests[asked], row["url"])

    def _rewritten(self, request: Request, url: str) -> Request:
        if urlsplit(url)[:2] == urlsplit(request.url)[:2]:
            return request.replace(url=url)
        redirect = Response(request.url, status=301, headers={"Location": url})
        return self.redirected(request, redirect, url)

    def _request_for(self, lease: str, url: str) -> Request:
        """Return the request for a leased URL.

        One that the spider never asked for, as from a sitemap, gets the default callback.
        """
        self._unleased.discard(url)
        made = self._requests.get(url) or Request(url)
        ours = {_LEASE: lease, "dont_redirect": True, "dont_retry": True}
        return made.replace(meta=made.meta | ours)

    async def _call(self, endpoint: str, **fields: object) -> Any:
        deadline = time.monotonic() + _DAEMON_TIMEOUT
        while True:
            try:
                return await asyncio.to_thread(self._client.post, endpoint, **fields)
            except ApiError as error:
                if error.status not in (None, 503) or time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.5)


class Reporter:
    """Tells the daemon how each leased request went. It is both kinds of middleware."""

    def __init__(self, crawler: Crawler) -> None:
        self._addon = cast(Addon, crawler.get_addon(Addon))

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(crawler)

    def process_response(self, request: Request, response: Response) -> Request | Response:
        """Report a response that brings no links."""
        if _LEASE not in request.meta or 200 <= response.status < 300:
            return response
        scheduler, headers = self._addon.scheduler, _headers_of(response)
        scheduler.report(request, status=response.status, headers=headers)
        url = response.urljoin(headers["Location"]) if "Location" in headers else ""
        if not (300 <= response.status < 400 and url.startswith(("http://", "https://"))):
            return response
        target = scheduler.redirected(request, response, url)
        scheduler.remember(target)
        return target.replace(meta={_REDIRECTED: True})

    def process_exception(self, request: Request, exception: Exception) -> None:
        self._addon.scheduler.report(request, error=type(exception).__name__)

    async def process_spider_output(
        self, response: Response, result: AsyncIterator[Any]
    ) -> AsyncIterator[Any]:
        """Report a page once its callback has made all its requests, which are its links."""
        links, is_leased = [], response.request and _LEASE in response.request.meta
        try:
            async for each in result:
                if isinstance(each, Request):
                    each.meta.pop(_LEASE, None)  # Spiders often hand a response's meta on.
                    if is_leased and each.method == "GET":
                        self._addon.scheduler.remember(each)
                        links.append({"url": each.url, "text": each.meta.get("link_text", "")})
                        continue
                yield each
        finally:
            self._report(response, links)

    def process_spider_exception(self, response: Response, exception: Exception) -> None:
        self._report(response, [])

    def _report(self, response: Response, links: list[dict[str, str]]) -> None:
        if response.request is None:
            return
        page = {"status": response.status, "headers": _headers_of(response), "links": links}
        if isinstance(response, HtmlResponse) and len(response.body) <= _MAX_HTML:
            page["html"] = response.text
        elif isinstance(response, HtmlResponse):
            page["title"] = response.xpath("string(//title)").get(default="")
        self._addon.scheduler.report(response.request, **page)


def _headers_of(response: Response) -> dict[str, str]:
    values = {name: response.headers.get(name) for name in _HEADERS}
    return {name: value.decode(errors="replace") for name, value in values.items() if value}
