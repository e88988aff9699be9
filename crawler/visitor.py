"""Everything that asks a site for something: pages, robots.txt, sitemaps, probes and sign-ins."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack, nullcontext
from typing import TYPE_CHECKING, NamedTuple, Self

from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.crawler.auth.login import FetchCallbacks, Login, scheme_for
from frontrank.crawler.classify.classifier import Classifier, Judged
from frontrank.crawler.classify.probe import Prober
from frontrank.crawler.classify.soft404 import application_of
from frontrank.crawler.classify.statuses import conditional_headers, external_verdict
from frontrank.crawler.http.client import Client, Connection
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.messages import Request, Response, WaitTurn
from frontrank.crawler.http.rendering import Renderer
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.site_files import fetch_robots, fetch_sitemap, where_robots_may_lead
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import RobotsFile, Sitemap, State, Visit

if TYPE_CHECKING:
    from frontrank.crawler.warc.writer import Archive

# These give a session, whose end a site may show by a page that only a probe can teach us.
_SESSION_KINDS = ("form", "cookies", "command")


class Transport(NamedTuple):
    """What sends requests and parses pages. A simulation puts its own in their place."""

    client: type[Client] = Client
    parser: type[ParserPool] = ParserPool


class Visitor:
    """An async context manager that owns the connections, the parser and the browser.

    `wait_turn(url)` is awaited before each request but the first of `fetch`, for which the caller
    has waited. `connection(origin)` is held during every request. `allowed(url)` says what
    robots.txt says. Bad settings raise ConfigError.
    """

    def __init__(
        self,
        settings: Settings,
        policy: Policy,
        wait_turn: WaitTurn,
        allowed: Callable[[str], bool],
        connection: Connection = nullcontext,
        transport: Transport | None = None,
    ) -> None:
        self._wait_turn, self._allowed = wait_turn, allowed
        routes = Routes(settings.network)
        client, parser = transport or Transport()
        self._client = client(routes, settings.limits, connection)
        self._jar = CookieJar()
        self.parser = parser(settings.limits.parse_seconds)
        self._judge = Classifier(policy, self.parser, self._peek)
        self._renderer = Renderer(self._send_in_turn, self._may_load)
        self._archive: Archive | None = None
        self._to_probe_again: set[str] = set()
        self._probing_routes = asyncio.Lock()
        self._exits = AsyncExitStack()
        self._configure(settings, policy, routes)

    async def __aenter__(self) -> Self:
        if folder := self._settings.crawl.warc:
            from frontrank.crawler.warc.writer import Archive

            self._archive = self._exits.enter_context(Archive(folder))
        await self._exits.enter_async_context(self.parser)
        self._exits.push_async_callback(self._client.close)
        self._exits.push_async_callback(self._renderer.close)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    @property
    def parser_restarts(self) -> int:
        return self.parser.restarts

    @property
    def archive_problem(self) -> str | None:
        return self._archive.problem if self._archive else None

    def login_problem(self, origin: str) -> str | None:
        login = self._logins.get(origin)
        return login.problem if login else None

    async def reconfigure(self, settings: Settings, policy: Policy) -> None:
        """Take new settings and read all secrets again. If any is wrong, nothing changes."""
        self._configure(settings, policy, Routes(settings.network))

    async def fetch(
        self, url: str, *, etag: str | None = None, last_modified: str | None = None
    ) -> Response:
        """Ask for one URL. Out of scope that is only a check: anonymous, and without the body."""
        policy = self._policy
        if not policy.in_scope(url):
            return await self._client.send(Request(url, wants=_nothing), None)
        if (classified := policy.classify(url)) and classified.kind == "dead":
            return Response(url)
        headers = {}
        # A script's data can change while the page that loads it does not.
        if (etag or last_modified) and not self._renderer.covers(url):
            headers = conditional_headers(etag, last_modified)
        if login := self._logins.get(origin_of(url)):
            had_to_sign_in = not login.ready
            if failure := await login.prepare(url):
                return failure
            if had_to_sign_in:
                await self._wait_turn(url)
        response = await self._send(Request(url, headers, wants=policy.parsed_type))
        response.conditional = bool(headers)
        return await self._renderer.render(response) if self._renderer.covers(url) else response

    async def judge(self, response: Response) -> Visit:
        """Give the verdict. Only an answer from `fetch` can lead to further requests."""
        if not self._policy.in_scope(response.url):
            return external_verdict(response)
        if response.live and (application := application_of(response.url)):
            await self._probe_routes(application)
        visit, parsed = await self._judge.verdict(response)
        origin = origin_of(response.url)
        if response.login_round and (login := self._logins.get(origin)):
            first, visit = visit, await login.review(visit, response.login_round)
            if visit is not first:
                parsed = None
        if origin in self._to_probe_again and parsed and visit.content and response.live:
            await self.probe(origin)
            self._to_probe_again.discard(origin)
            visit, _ = await self._judge.verdict(response)
        return visit

    async def robots(self, origin: str) -> RobotsFile:
        if not self._policy.in_scope(f"{origin}/"):
            return await fetch_robots(self._send_outside, origin, lambda url: False)
        return await fetch_robots(self._send_for_robots, origin, self._robots_may_lead_to)

    async def sitemap(self, url: str) -> Sitemap:
        if not self._policy.in_scope(url):
            return Sitemap([], [], "it is out of scope")
        limits = self._settings.limits
        return await fetch_sitemap(self.send_signed_in, url, self._may_ask, limits, self.parser)

    async def probe(self, origin: str) -> str:
        """Learn what the host answers for a missing page, and describe it."""
        self._to_probe_again.discard(origin)
        login = self._logins.get(origin)
        if login and (failure := await login.prepare(origin)):
            self._to_probe_again.add(origin)
            return f"not probed: {failure.problem}"
        self._judge.missing.pop(origin, None)
        self._judge.signed_out.pop(origin, None)
        prober = Prober(origin, self._may_ask)
        finding = await prober.missing_page(self._look)
        self._judge.missing[origin] = finding.signature
        if not finding.conclusive:
            self._to_probe_again.add(origin)
        elif login and login.scheme.credential.kind in _SESSION_KINDS:
            self._judge.signed_out[origin] = await prober.signed_out_page(self._look_signed_out)
        return finding.description

    async def needs_login(self, url: str) -> bool:
        """Whether a page that has opened with its origin's credential is closed without it."""
        return await self._logins[origin_of(url)].is_proven(url)

    async def _probe_routes(self, application: str) -> None:
        async with self._probing_routes:
            if application not in self._judge.missing:
                prober = Prober(origin_of(application), self._may_ask)
                self._judge.missing[application] = await prober.missing_route(
                    self._look, application
                )

    def _configure(self, settings: Settings, policy: Policy, routes: Routes) -> None:
        for origin, count in Counter(c.origin for c in settings.credentials).items():
            if count > 1:
                raise ConfigError(f"{origin} has {count} [[credentials]] tables. Keep one")
        eyes = FetchCallbacks(self._look, self._look_signed_out, self._may_ask)
        logins = {
            credential.origin: Login(scheme_for(credential, self._client, self._wait_turn), eyes)
            for credential in settings.credentials
        }
        self._renderer.configure(settings)  # The last step that can fail.
        self._settings, self._policy, self._logins = settings, policy, logins
        self._robots_may_lead_to = where_robots_may_lead(settings)
        self._client.configure(routes, settings.limits)
        self.parser.parse_seconds = settings.limits.parse_seconds
        self._judge.policy = policy
        self._judge.sign_in_pages = {
            c.origin: c.sign_in_page if c.login_url else "" for c in settings.credentials
        }

    def _is_admitted(self, url: str) -> bool:
        return self._policy.admit(url).state is State.QUEUED and not self._policy.classify(url)

    def _may_ask(self, url: str) -> bool:
        return self._is_admitted(url) and self._allowed(url)

    def _may_load(self, url: str) -> bool:
        return self._policy.may_load(url) and self._allowed(url)

    async def _send(self, request: Request) -> Response:
        login = self._logins.get(origin_of(request.url))
        response = await (login.send(request) if login else self._client.send(request, self._jar))
        if self._archive:
            await self._archive.add(request, self._client.common_headers, response)
        return response

    async def _send_in_turn(self, request: Request) -> Response:
        await self._wait_turn(request.url)
        return await self._send(request)

    async def send_signed_in(self, request: Request) -> Response:
        login = self._logins.get(origin_of(request.url))
        return (login and await login.prepare(request.url)) or await self._send_in_turn(request)

    async def _send_for_robots(self, request: Request) -> Response:
        """A public robots.txt counts even when signing in fails; a closed one is unreachable."""
        login = self._logins.get(origin_of(request.url))
        failure = login and await login.prepare(request.url)
        response = await self._send_in_turn(request)
        is_closed = response.status in (401, 403) or response.media_type == "text/html"
        if failure and response.status != 404 and (is_closed or response.location):
            return failure
        return response

    async def _send_outside(self, request: Request) -> Response:
        await self._wait_turn(request.url)
        return await self._client.send(request, None)

    async def _peek(self, url: str) -> Response | None:
        if not self._may_ask(url):
            return None
        return await self._send_in_turn(Request(url, wants=self._policy.parsed_type))

    async def _look(self, url: str) -> Judged:
        response = await self._send_in_turn(Request(url, wants=self._policy.parsed_type))
        if self._renderer.covers(url):
            response = await self._renderer.render(response)
        return await self._judge.verdict(response)

    async def _look_signed_out(self, url: str) -> Judged:
        await self._wait_turn(url)
        request = Request(url, wants=self._policy.parsed_type)
        response = await self._client.send(request, CookieJar())
        response.may_peek = False  # A peek would be sent with the login.
        return await self._judge.verdict(response)


def _nothing(url: str, media_type: str) -> bool:
    return False
