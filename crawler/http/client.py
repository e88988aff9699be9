"""The HTTP client. It sends one request, follows no redirect, and returns failures as responses."""

import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import cache, partial

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError
from yarl import URL

from frontrank.config.limits import Limits
from frontrank.crawler.http.addresses import refusal
from frontrank.crawler.http.bodies import BodyBudget, read_body
from frontrank.crawler.http.connections import ConnectionPool
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.failures import describe
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.redirects import is_sso_request
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.parse.codings import ACCEPT_ENCODING
from frontrank.crawler.urls import origin_of

Connection = Callable[[str], AbstractAsyncContextManager[object]]
_ACCEPT = "text/html,application/xhtml+xml,*/*;q=0.8"
_CONNECT_SECONDS = 15.0


class HttpClient:
    def __init__(
        self, routes: Routes, limits: Limits, connection: Connection = nullcontext
    ) -> None:
        """`connection(origin)` is held during each request, so that a caller can limit them."""
        self.routes, self.limits, self._connection = routes, limits, connection
        self._pools: list[ConnectionPool] = []
        self._shared_pool = cache(self.new_pool)
        self._budget = BodyBudget()

    @property
    def common_headers(self) -> dict[str, str]:
        user_agent = self.routes.settings.user_agent
        return {"User-Agent": user_agent, "Accept": _ACCEPT, "Accept-Encoding": ACCEPT_ENCODING}

    def new_pool(self, refuse_loopback: bool = False) -> ConnectionPool:
        """Return a separate pool of connections, which is closed with the client."""
        self._pools.append(ConnectionPool(partial(self._refusal, refuse_loopback)))
        return self._pools[-1]

    async def close(self) -> None:
        for pool in self._pools:
            await pool.session.close()

    async def send(
        self, request: Request, jar: CookieJar | None, pool: ConnectionPool | None = None
    ) -> Response:
        """Send a request. Without a jar it is anonymous: no cookies and no client certificate."""
        response = Response(request.url, live=True)
        pool = pool or self._shared_pool(request.refuse_loopback)
        try:
            async with self._connection(origin_of(request.url)):
                await self._exchange(pool, request, jar, response)
        except (aiohttp.ClientError, HttpProcessingError, OSError, ValueError) as error:
            seconds = self.limits.fetch_seconds
            response.problem, response.lasting = describe(error, url=request.url, seconds=seconds)
        return response

    def _refusal(self, refuse_loopback: bool, host: str, address: str) -> str | None:
        allowed = self.routes.settings.allow_addresses
        return refusal(host, address, allowed, refuse_loopback=refuse_loopback)

    async def _exchange(
        self, pool: ConnectionPool, request: Request, jar: CookieJar | None, response: Response
    ) -> None:
        routes, url = self.routes, URL(request.url, encoded=True)
        host = url.raw_host or ""
        if why := self._refusal(request.refuse_loopback, host, host):
            response.problem, response.lasting = why, True
            return
        tls = None if jar is None else routes.with_certificate.get(origin_of(request.url))
        response.signed_in = tls is not None
        headers, proxy = {**self.common_headers, **request.headers}, routes.proxy_for(host)
        if jar is not None and (cookies := jar.header_for(request.url, now=response.at)):
            headers["Cookie"] = "; ".join(filter(None, [headers.get("Cookie"), cookies]))
        if proxy and url.scheme == "http":
            headers |= routes.proxy_headers  # aiohttp sends these only to open a tunnel.
        if url.scheme == "https":
            tls = tls or routes.tls
        started = time.monotonic()
        async with pool.session.request(
            request.method,
            url,
            headers=headers,
            data=request.data,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(self.limits.fetch_seconds, sock_connect=_CONNECT_SECONDS),
            ssl=tls or True,
            proxy=proxy,
            proxy_headers=routes.proxy_headers,
        ) as raw:
            response.seconds = time.monotonic() - started
            response.status, response.headers = raw.status, raw.headers
            response.read_content_type()
            # Each redirect to single sign-on sets a new state cookie, and sites refuse a visitor
            # who has collected several. So only those of a redirect that we follow are kept.
            keeps_cookies = request.signs_in or not is_sso_request(response.redirect_to or "")
            if jar is not None and keeps_cookies:
                jar.receive(request.url, raw.headers.getall("Set-Cookie", ()), now=time.time())
            await read_body(raw, request, response, self.limits, self._budget)
