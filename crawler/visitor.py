"""All requests to the sites that are crawled: pages, robots.txt, sitemaps, probes and sign-ins."""

import asyncio
import math
import re
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self
from urllib.parse import urlsplit

from frontrank.common.tokens import holds_secret
from frontrank.config.settings import Settings
from frontrank.crawler.auth.accounts import SignInHistory
from frontrank.crawler.auth.logins import Logins
from frontrank.crawler.classify.classifier import Classifier, Verdict
from frontrank.crawler.classify.probe import Prober
from frontrank.crawler.classify.sign_in import is_named_sign_in
from frontrank.crawler.classify.statuses import conditional_headers, external_verdict
from frontrank.crawler.http.addresses import is_loopback
from frontrank.crawler.http.client import Connection, HttpClient
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.messages import Request, Response, WaitTurn
from frontrank.crawler.http.rendering import Renderer
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.parse import media
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.crawler.parse.pool import ParserPool
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.site_files import fetch_robots, where_robots_may_lead
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import RobotsFile, State, Visit

if TYPE_CHECKING:
    from frontrank.crawler.warc.writer import Archive

# These give a session. A site may show its end by a page that we can only learn by a probe.
_SESSION_KINDS = ("form", "cookies", "command")


class Transport(NamedTuple):
    """What sends requests and parses pages. A simulation puts its own in their place."""

    client: type[HttpClient] = HttpClient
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
        self.wait_turn, self._allowed = wait_turn, allowed
        routes = Routes(settings.network)
        client, parser = transport or Transport()
        self.client = client(routes, settings.limits, connection)
        self._jar = CookieJar()
        self.parser = parser(settings.limits.parse_seconds)
        self.sign_in_history = SignInHistory()
        self._classifier = Classifier(policy, self.parser, self._send_in_turn, self._may_peek)
        self._prober = Prober(self._classifier, self.verdict_for, self.may_request)
        self._renderer = Renderer(self._send_in_turn, self._may_load)
        self._archive: Archive | None = None
        self._to_probe_again: set[str] = set()
        self._reading_robots: set[str] = set()
        self._exits = AsyncExitStack()
        self._configure(settings, policy, routes)

    async def __aenter__(self) -> Self:
        if folder := self.settings.crawl.warc:
            from frontrank.crawler.warc.writer import Archive

            self._archive = Archive(folder)
        await self._exits.enter_async_context(self.parser)
        self._exits.push_async_callback(self.client.close)
        self._exits.push_async_callback(self._renderer.close)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    @property
    def archive_problem(self) -> str | None:
        return self._archive.problem if self._archive else None

    def login_problem(self, origin: str) -> str | None:
        login = self.logins.get(origin)
        return login.problem if login else None

    async def reconfigure(self, settings: Settings, policy: Policy) -> None:
        """Take new settings, read all secrets again, and end the backoff of failed sign-ins.

        If a setting or a secret is wrong, nothing changes.
        """
        self._configure(settings, policy, Routes(settings.network))
        self.sign_in_history.forgive()

    async def fetch(
        self, url: str, *, etag: str | None = None, last_modified: str | None = None
    ) -> Response:
        """Request one URL. Out of scope that is only a check: anonymous, and without the body."""
        policy = self.policy
        if not policy.in_scope(url):
            return await self._send(Request(url, wants=lambda url, media_type: False))
        if (rule := policy.classify(url)) and rule.action == "dead":
            return Response(url)
        headers = {}
        # A script's data can change while the page that loads it does not.
        if (etag or last_modified) and not self._renderer.covers(url):
            headers = conditional_headers(etag, last_modified)
        if login := self.logins.get(url):
            had_to_sign_in = not login.ready
            if failure := await login.prepare(url):
                return failure
            if had_to_sign_in:
                await self.wait_turn(url)
        response = await self._send(Request(url, headers, wants=policy.parsed_type))
        response.conditional = bool(headers)
        return await self._renderer.render(response)

    async def judge(self, response: Response) -> Visit:
        """Classify a response. Only one from `fetch` can lead to further requests."""
        if not self.policy.in_scope(response.url):
            return external_verdict(response)
        verdict = await self._classifier.classify(response, may_peek=response.live)
        if not (response.live or response.login_generation):
            return verdict.visit
        if login := self.logins.for_verdict(verdict):
            verdict = await login.review(verdict, response.login_generation)
        origin = origin_of(response.url)
        if origin in self._to_probe_again and verdict.visit.content:
            await self.probe(origin)
            self._to_probe_again.discard(origin)
        await self._prober.probe_kind_of(verdict)
        self._classifier.mark_soft_404(verdict)
        return verdict.visit

    async def robots(self, origin: str) -> RobotsFile:
        if not self.policy.in_scope(f"{origin}/"):
            return await fetch_robots(self._send_in_turn, origin, lambda url: False)
        self._reading_robots.add(origin)
        try:
            return await fetch_robots(self._send_for_robots, origin, self._robots_may_lead_to)
        finally:
            self._reading_robots.discard(origin)

    async def probe(self, origin: str) -> str:
        """Learn how the host responds to a missing page, and describe that."""
        self._to_probe_again.discard(origin)
        login = self.logins.get(origin)
        if login and (failure := await login.prepare(f"{origin}/")):
            self._to_probe_again.add(origin)
            return f"not probed: {failure.problem}"
        has_session = login and login.scheme.credential.kind in _SESSION_KINDS
        signed_out = self.verdict_signed_out if has_session else None
        description, is_conclusive = await self._prober.probe_host(origin, signed_out)
        if not is_conclusive:
            self._to_probe_again.add(origin)
        return description

    async def send_signed_in(self, request: Request) -> Response:
        """Send a request that is not for a page, in its turn and with a login that works."""
        login = self.logins.get(request.url)
        if login and (failure := await login.prepare(request.url)):
            return failure
        response = await self._send_in_turn(request)
        may_be_closed = response.redirect_to or response.media_type == "text/html"
        if not ((login or self.logins.providers) and (may_be_closed or response.status == 401)):
            return response
        verdict = await self._classifier.classify(response)
        if verdict.visit.state is State.LOGIN and (login := self.logins.for_verdict(verdict)):
            if await login.renew(request.url, response.login_generation):
                return await self._send_in_turn(request)
            return await login.prepare(request.url) or response
        return response

    async def verdict_for(self, url: str) -> Verdict:
        """Request a page in its turn and classify it, without checking on the login."""
        response = await self._send_in_turn(Request(url, wants=self.policy.parsed_type))
        return await self._classifier.classify(await self._renderer.render(response))

    async def verdict_signed_out(self, url: str) -> Verdict:
        """Request and classify a page without the login, and so without a peek at a redirect."""
        await self.wait_turn(url)
        request = Request(url, wants=self.policy.parsed_type)
        response = await self.client.send(request, CookieJar())
        return await self._classifier.classify(response, may_peek=False)

    def start_pages(self, origin: str) -> list[str]:
        """Return an origin's seeds and its home page, as far as they may be requested."""
        seeds = [seed for seed in self.settings.crawl.seeds if origin_of(seed) == origin]
        return list(filter(self._may_peek, [*seeds, f"{origin}/"]))

    def may_request(self, url: str) -> bool:
        return self.policy.may_request(url) and self._allowed(url)

    def _configure(self, settings: Settings, policy: Policy, routes: Routes) -> None:
        logins = Logins(settings.credentials, self)
        self._renderer.configure(settings)  # The last step that can fail.
        self.settings, self.policy, self.logins = settings, policy, logins
        self._is_scope_local = _is_scope_on_this_machine(settings)
        self._robots_may_lead_to = where_robots_may_lead(settings)
        self.client.routes, self.client.limits = routes, settings.limits
        self.parser.parse_seconds = settings.limits.parse_seconds
        self._classifier.policy = policy
        self._classifier.providers = logins.providers
        self._classifier.sign_in_pages = {
            c.origin: c.sign_in_page if c.login_url else "" for c in settings.credentials
        }

    def _may_peek(self, url: str) -> bool:
        """Return whether a redirect may be followed, to see if it leads to a sign-in.

        Rules and robots.txt keep a crawl off sign-in pages, but single sign-on starts there.
        """
        if self.logins.providers and self.policy.in_scope(url):
            rule = self.policy.classify(url)
            if is_named_sign_in(url) or (rule and rule.action == "login"):
                return True
        is_allowed = self._allowed(url) or origin_of(url) in self._reading_robots
        return is_allowed and self.policy.may_request(url)

    def _may_load(self, url: str) -> bool:
        return self.policy.may_load(url) and self._allowed(url)

    async def _send(self, request: Request) -> Response:
        """Send a request with its origin's login, and archive it. Out of scope it is anonymous."""
        if not self.policy.in_scope(request.url):
            # A link on another machine must not lead to this one.
            request = request._replace(refuse_loopback=not self._is_scope_local)
            return await self.client.send(request, None)
        login = self.logins.get(request.url)
        response = await (login.send(request) if login else self.client.send(request, self._jar))
        if self._archive:
            # Without the preset for any site, links with keys are crawled and must stay whole.
            mask_keys = self.settings.presets.any_site
            kept = response
            if mask_keys and await self._is_document_with_keys(response):
                kept = replace(response, body=None, as_sent=None)
            await self._archive.add(request, self.client.common_headers, kept, mask_keys=mask_keys)
        return response

    async def _is_document_with_keys(self, response: Response) -> bool:
        """Return whether it is a file such as a PDF that has a key in a URL, or is not read.

        Such a file is packed, so the archive cannot redact it.
        """
        url, body = response.url, response.body
        media_type = media.true_type(response.media_type, body or response.as_sent or b"")
        media_type = media.document_type(url, media_type)
        is_labelled_text = (response.media_type or "").startswith("text/")
        if media_type is None or (media_type.startswith("text/") and is_labelled_text):
            return False
        if body is None or not self.policy.parsed_type(url, media_type):
            return True
        options = self.policy.parse_options(url)._replace(keep_text=True)
        content = (await self.parser.parse(ParseJob(url, body, media_type, None, options))).content
        return not content or holds_secret(" ".join([*content.links, content.text or ""]))

    async def _send_in_turn(self, request: Request) -> Response:
        await self.wait_turn(request.url)
        return await self._send(request)

    async def _send_for_robots(self, request: Request) -> Response:
        """Use a public robots.txt even if signing in fails. A closed one is then unreachable."""
        login = self.logins.get(request.url)
        failure = login and await login.prepare(request.url)
        if not failure:
            return await self.send_signed_in(request)
        await self.wait_turn(request.url)
        response = await self.client.send(request, CookieJar())
        is_closed = response.status in (401, 403) or response.media_type == "text/html"
        if response.status != 404 and (is_closed or response.redirect_to):
            return failure
        return response


class StandaloneVisitor(Visitor):
    """A visitor for commands that run no engine. It keeps robots.txt and the delays itself."""

    def __init__(self, settings: Settings) -> None:
        self.robots_rules: dict[str, RobotsRules] = {}
        self.last_start: dict[str, float] = {}  # Of each origin's requests, in monotonic time.
        super().__init__(settings, Policy(settings), self._sleep_for_delay, self.allowed)

    async def robots(self, origin: str) -> RobotsFile:
        file = await super().robots(origin)
        if not file.problem:
            self.robots_rules[origin] = RobotsRules(file.text)
        return file

    def allowed(self, url: str) -> bool:
        rules = self.robots_rules.get(origin_of(url))
        return rules is None or rules.allows(url)

    async def _sleep_for_delay(self, url: str) -> None:
        crawl, origin, now = self.settings.crawl, origin_of(url), time.monotonic()
        rules = self.robots_rules.get(origin)
        delay = max(crawl.delay, min((rules and rules.crawl_delay) or 0, crawl.max_crawl_delay))
        start = self.last_start[origin] = max(now, self.last_start.get(origin, -math.inf) + delay)
        await asyncio.sleep(start - now)


def _is_scope_on_this_machine(settings: Settings) -> bool:
    """Return whether every seed and every allowed host is a loopback address."""
    seeds = [urlsplit(seed).hostname or "" for seed in settings.crawl.seeds]
    # A glob such as 127.0.0.*:8800 is judged by one of the hosts that it fits.
    globs = [glob.rpartition("://")[2].partition("/")[0] for glob in settings.crawl.allow]
    allowed = [re.sub(r":[\d*]+$", "", glob).replace("*", "1") for glob in globs]
    return all(map(is_loopback, seeds + allowed))
