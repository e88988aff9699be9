"""Trying a URL before a crawl: each step that a crawl would take, and what came of it."""

import asyncio
import socket
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NoReturn
from urllib.parse import urlsplit

from frontrank.config.settings import Settings
from frontrank.crawler.http.addresses import refusal
from frontrank.crawler.http.redirects import redirect_chain
from frontrank.crawler.policy.remedies import login_remedy, remedy_for
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import StandaloneVisitor
from frontrank.storage.records import Content, Obstacle, State, Visit


@dataclass(frozen=True)
class CheckResult:
    check: str
    result: Literal["ok", "warning", "failed"]
    detail: str


class _CheckFailed(Exception):
    """A step has failed that the later ones cannot do without."""


class Preflight:
    def __init__(self, settings: Settings) -> None:
        self.results: list[CheckResult] = []
        self.content: Content | None = None  # What a crawl would keep of the page.
        self._settings, self._visitor = settings, StandaloneVisitor(settings)
        self._policy, self._robots = self._visitor.policy, self._visitor.robots_rules

    async def run(self, url: str) -> None:
        """Try the URL, and fill in `results` up to the first step that rules out the others."""
        async with self._visitor:
            with suppress(_CheckFailed):
                limit = self._settings.limits.redirects
                chain = await redirect_chain(self._visit, url, lambda _: True, limit)
                if chain[-1].redirect_to:
                    self._fail("page", "its redirects do not end")
                await self._check_page(chain[-1])

    def _pass(self, check: str, detail: str) -> None:
        self.results.append(CheckResult(check, "ok", detail))

    def _warn(self, check: str, detail: str) -> None:
        self.results.append(CheckResult(check, "warning", detail))

    def _fail(self, check: str, detail: str) -> NoReturn:
        self.results.append(CheckResult(check, "failed", detail))
        raise _CheckFailed

    async def _visit(self, url: str) -> Visit:
        url = self._policy.rewrite(url)
        origin, admission = origin_of(url), self._policy.admit(url)
        if not self._policy.in_scope(url):
            advice = f"Start from there, or add --allow {urlsplit(url).netloc}"
            self._fail("scope", f"{origin} is out of scope. {advice}")
        if admission.state is not State.QUEUED:
            self._fail("rules", f"it is never requested: {admission.reason}")
        if origin not in self._robots:
            await self._check_host(origin)
        if not self._visitor.allowed(url):
            self._fail("robots.txt", f"it excludes this URL ({self._robots[origin].why(url)})")
        await self._visitor.wait_turn(url)
        visit = await self._visitor.judge(await self._visitor.fetch(url))
        if visit.redirect_to:
            self._pass("redirect", f"{visit.http_status} to {visit.redirect_to}")
        return visit

    async def _check_host(self, origin: str) -> None:
        self._pass("DNS", await self._look_up(urlsplit(origin).hostname or ""))
        file, login = await self._visitor.robots(origin), self._visitor.logins.get(origin)
        if file.problem and login and not login.ready:
            self._list_sign_in_steps(origin)
            self._fail("login", str(login.failure or file.problem))
        if file.problem and "TLS: " in file.problem:
            self._fail("TLS", file.problem.replace("TLS: ", ""))
        if file.problem:
            self._fail("robots.txt", f"nothing is crawled: {file.problem}")
        if origin.startswith("https:"):
            self._pass("TLS", "the certificate is trusted, current and for this host")
        elif login:
            self._warn("TLS", "none: plain HTTP, so the credential is not encrypted")
        else:
            self._pass("TLS", "none: plain HTTP")
        rules = self._robots[origin]
        delay = f", Crawl-delay {rules.crawl_delay:g} s" if rules.crawl_delay else ""
        summary = f"read{delay}, sitemaps named: {len(rules.sitemaps)}"
        self._pass("robots.txt", summary if file.text else "none, so all is open")
        self._pass("missing pages", await self._visitor.probe(origin))

    async def _look_up(self, host: str) -> str:
        if why := refusal(host, host, self._settings.network.allow_addresses):
            self._fail("DNS", why)
        if proxy := self._visitor.client.routes.proxy_for(host):
            return f"left to the proxy {proxy}"
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, 0, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            self._fail("DNS", f"{host} does not resolve. Check the name")
        return ", ".join(dict.fromkeys(str(each[4][0]) for each in found))

    async def _check_page(self, visit: Visit) -> None:
        url, works = visit.url, visit.state is State.FETCHED
        platform, rules = self._policy.platform_of(url), self._policy.applied(url)
        self._list_sign_in_steps(url)
        await self._check_login(visit)
        self.results.append(CheckResult("page", "ok" if works else "failed", _summary(visit)))
        self._pass("platform", f"{platform}: its preset applies" if platform else "unknown")
        self._pass("rules", "; ".join(rules) or "none touches this URL")
        if visit.content:
            self._check_links(url, visit.content)
        self.content = visit.content

    def _list_sign_in_steps(self, url: str) -> None:
        login = self._visitor.logins.get(url)
        for step in login.scheme.steps if login else []:
            self._pass("sign-in", step)

    async def _check_login(self, visit: Visit) -> None:
        login = self._visitor.logins.get(visit.url)
        name = login and f"the {login.scheme.credential.kind} login"
        if login is None and visit.state is State.LOGIN:
            self._fail("login", f"needed. {login_remedy(origin_of(visit.url), visit.reason)}")
        elif login is None:
            self._pass("login", "none is used")
        elif not login.ready:
            self._fail("login", str(login.failure or visit.reason))
        elif visit.state is not State.FETCHED:
            self._warn("login", f"this page does not open with {name}")
        elif await login.is_proven(visit.url):
            self._pass("login", f"{name} works: the page is closed without it")
        else:
            self._warn("login", "untested, as this page is public. Try a private one")

    def _check_links(self, url: str, content: Content) -> None:
        if obstacle := content.obstacle:
            is_shell = obstacle is Obstacle.SHELL
            what = "the page is an empty shell" if is_shell else "most are marked nofollow"
            self._warn("links", f"{what}. {remedy_for(obstacle, origin_of(url))}")
        elif not content.links:
            self._warn("links", "none. If scripts build them, set render.patterns")
        else:
            outcomes = Counter(self._outcome(self._policy.rewrite(link)) for link in content.links)
            ranked = sorted(outcomes.items(), key=lambda item: (item[0] != "to follow", -item[1]))
            self._pass("links", ", ".join(f"{count} {outcome}" for outcome, count in ranked))

    def _outcome(self, link: str) -> str:
        if not self._policy.in_scope(link):
            return "out of scope"
        if (admission := self._policy.admit(link)).state is not State.QUEUED:
            return f"held back ({admission.reason})"
        return "to follow" if self._visitor.allowed(link) else "excluded by robots.txt"


def _summary(visit: Visit) -> str:
    if visit.state is not State.FETCHED:
        return visit.reason or visit.state
    title = visit.content.title if visit.content else None
    facts = [str(visit.http_status), visit.media_type, title and f'"{title}"', visit.reason]
    return ", ".join(filter(None, facts))
