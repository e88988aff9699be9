"""The HTTP client. It sends one request, follows no redirect, and returns failures as responses."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial

import aiohttp
from aiohttp.abc import ResolveResult
from aiohttp.http_exceptions import HttpProcessingError
from yarl import URL

from frontrank.config.limits import Limits
from frontrank.crawler.http.addresses import refusal
from frontrank.crawler.http.bodies import read_body
from frontrank.crawler.http.connections import HostPools
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.failures import AddressRefused, describe
from frontrank.crawler.http.heads import ForgivingHandler
from frontrank.crawler.http.memory import BodyBudget
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.http.sso import is_sso_request
from frontrank.crawler.parse.codings import ACCEPT_ENCODING
from frontrank.crawler.urls import origin_of

Connection = Callable[[str], AbstractAsyncContextManager[object]]
_ACCEPT = "text/html,application/xhtml+xml,*/*;q=0.8"
_CONNECT_SECONDS = 15.0
_DNS_SECONDS = 300
_IDLE_SECONDS = 60
_MAX_HEADER_BYTES = 256 * 1024  # What Chromium allows for all headers together.
_MAX_HEADERS = 1000


class HttpClient:
    def __init__(
        self, routes: Routes, limits: Limits, connection: Connection = nullcontext
    ) -> None:
        """`connection(origin)` is held during each request, so that a caller can limit them."""
        self._connection = connection
        self._sessions: list[aiohttp.ClientSession] = []
        self._pools = HostPools(self._session)
        self._budget = BodyBudget()
        self.configure(routes, limits)

    def configure(self, routes: Routes, limits: Limits) -> None:
        self.routes, self.limits = routes, limits
        self._timeout = aiohttp.ClientTimeout(limits.fetch_seconds, sock_connect=_CONNECT_SECONDS)
        self.common_headers = {
            "User-Agent": routes.settings.user_agent,
            "Accept": _ACCEPT,
            "Accept-Encoding": ACCEPT_ENCODING,
        }

    def new_session(
        self, response_class: type[aiohttp.ClientResponse] = aiohttp.ClientResponse
    ) -> aiohttp.ClientSession:
        """Return a separate pool of connections, which is closed with the client."""
        self._sessions.append(self._session(False, response_class))
        return self._sessions[-1]

    def _session(
        self,
        refuse_loopback: bool,
        response_class: type[aiohttp.ClientResponse] = aiohttp.ClientResponse,
    ) -> aiohttp.ClientSession:
        # The queue caps the requests in flight. Waiting in a pool would count as the server's time.
        connector = aiohttp.TCPConnector(
            limit=0,
            resolver=_GuardedResolver(self, refuse_loopback),
            ttl_dns_cache=_DNS_SECONDS,
            keepalive_timeout=_IDLE_SECONDS,
        )
        loop = asyncio.get_running_loop()
        connector._factory = partial(ForgivingHandler, loop=loop)  # type: ignore[assignment]
        return aiohttp.ClientSession(
            connector=connector,
            response_class=response_class,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            max_line_size=_MAX_HEADER_BYTES,
            max_field_size=_MAX_HEADER_BYTES,
            max_headers=_MAX_HEADERS,
        )

    async def close(self) -> None:
        await self._pools.close()
        for session in self._sessions:
            await session.close()

    async def send(
        self, request: Request, jar: CookieJar | None, session: aiohttp.ClientSession | None = None
    ) -> Response:
        """Send a request. Without a jar it is anonymous: no cookies and no client certificate."""
        response = Response(request.url, live=True, may_peek=True)
        origin = origin_of(request.url)
        pool = (
            nullcontext(session)
            if session
            else self._pools.session_for(origin, request.refuse_loopback)
        )
        try:
            async with self._connection(origin):
                await self._pools.close_excess()
                with pool as session:
                    await self._exchange(session, request, jar, response)
        except (aiohttp.ClientError, HttpProcessingError, OSError, ValueError) as error:
            seconds = self.limits.fetch_seconds
            response.problem, response.lasting = describe(error, url=request.url, seconds=seconds)
        return response

    async def _exchange(
        self,
        session: aiohttp.ClientSession,
        request: Request,
        jar: CookieJar | None,
        response: Response,
    ) -> None:
        route = self.routes.to(origin_of(request.url), jar is None, request.refuse_loopback)
        if route.refusal:
            response.problem, response.lasting = route.refusal, True
            return
        response.signed_in = route.has_certificate
        headers = {**self.common_headers, **request.headers}
        if jar is not None and (cookies := jar.header_for(request.url, now=response.at)):
            headers["Cookie"] = "; ".join(filter(None, [headers.get("Cookie"), cookies]))
        if route.proxy and request.url.startswith("http:"):
            headers |= self.routes.proxy_headers  # aiohttp sends these only to open a tunnel.
        started = time.monotonic()
        async with session.request(
            request.method,
            URL(request.url, encoded=True),
            headers=headers,
            data=request.data,
            allow_redirects=False,
            timeout=self._timeout,
            ssl=route.tls,
            proxy=route.proxy,
            proxy_headers=self.routes.proxy_headers,
        ) as raw:
            response.seconds = time.monotonic() - started
            response.status, response.headers = raw.status, raw.headers
            response.read_content_type()
            if (
                jar is not None
                and "Set-Cookie" in raw.headers
                and _keeps_cookies(request, response)
            ):
                jar.receive(request.url, raw.headers.getall("Set-Cookie"), now=time.time())
            await read_body(raw, request, response, self.limits, self._budget)


def _keeps_cookies(request: Request, response: Response) -> bool:
    """Return False for a redirect to single sign-on that we do not follow.

    Each sets a new state cookie, and sites refuse a visitor who has collected several.
    """
    return request.signs_in or not is_sso_request(response.redirect_to or "")


class _GuardedResolver(aiohttp.ThreadedResolver):
    """Checks the very addresses that are then connected to, so a name cannot change in between."""

    def __init__(self, client: HttpClient, refuse_loopback: bool) -> None:
        super().__init__()
        self._client, self._refuse_loopback = client, refuse_loopback

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        allowed = self._client.routes.settings.allow_addresses
        refusals = [
            refusal(host, result["host"], allowed, refuse_loopback=self._refuse_loopback)
            for result in found
        ]
        # Windows hosts often list a link-local address beside their real one.
        usable = [result for result, why in zip(found, refusals, strict=True) if not why]
        if found and not usable:
            raise AddressRefused(refusals[0])
        return usable
