"""Trying a URL before a crawl: each step that a crawl would take, and what came of it."""

import asyncio
import socket
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from frontrank.config.settings import Settings
from frontrank.crawler.http.addresses import bypasses_proxy, refusal
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.remedies import remedy_for
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.storage.records import Content, Obstacle, State, Visit


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed"]
    detail: str


class Preflight:
    """It stops at the first step that the others cannot do without."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._policy = settings, Policy(settings)
        self._robots: dict[str, RobotsRules] = {}
        self._visitor = Visitor(settings, self._policy, self._wait_turn, self._allowed)

    async def findings(self, url: str) -> AsyncIterator[Finding]:
        async with self._visitor:
            # Twice lets a cookie bounce through, and a third time is a loop.
            asked: list[str] = []
            while asked.count(url) < 2 and len(asked) <= self._settings.limits.redirects:
                url = self._policy.rewrite(url)
                asked.append(url)
                async for finding in self._way_to(url):
                    yield finding
                    if finding.result == "failed":
                        return
                await self._wait_turn(url)
                visit = await self._visitor.judge(await self._visitor.fetch(url))
                if visit.redirect_to is None:
                    for finding in await self._about_page(visit):
                        yield finding
                    return
                url = visit.redirect_to
                yield Finding("redirect", "ok", f"{visit.http_status} to {url}")
            yield Finding("page", "failed", "its redirects do not end")

    async def _way_to(self, url: str) -> AsyncIterator[Finding]:
        origin, admission = origin_of(url), self._policy.admit(url)
        if not self._policy.in_scope(url):
            advice = f"Start from there, or add --allow {urlsplit(url).netloc}"
            yield Finding("scope", "failed", f"{origin} is out of scope. {advice}")
        elif admission.state is not State.QUEUED:
            yield Finding("rules", "failed", f"it is never requested: {admission.reason}")
        if origin not in self._robots:
            async for finding in self._about_host(origin):
                yield finding
        if not self._allowed(url):
            line = self._robots[origin].why(url)
            yield Finding("robots.txt", "failed", f"it excludes this URL ({line})")

    async def _about_host(self, origin: str) -> AsyncIterator[Finding]:
        yield await self._look_up(urlsplit(origin).hostname or "")
        file = await self._visitor.robots(origin)
        if file.problem:
            if self._visitor.login_problem(origin):
                yield Finding("login", "failed", file.problem)
            elif "TLS: " in file.problem:
                yield Finding("TLS", "failed", file.problem.replace("TLS: ", ""))
            else:
                yield Finding("robots.txt", "failed", f"nothing is crawled: {file.problem}")
            return
        if origin.startswith("https:"):
            yield Finding("TLS", "ok", "the certificate is trusted, current and for this host")
        else:
            has_login = any(each.origin == origin for each in self._settings.credentials)
            detail = "none: plain HTTP" + ", so the credential is not encrypted" * has_login
            yield Finding("TLS", "warning" if has_login else "ok", detail)
        rules = self._robots[origin] = RobotsRules(file.text)
        yield Finding("robots.txt", "ok", _describe(rules) if file.text else "none, so all is open")
        yield Finding("missing pages", "ok", await self._visitor.probe(origin))

    async def _look_up(self, host: str) -> Finding:
        network = self._settings.network
        if why := refusal(host, host, network.allow_addresses):
            return Finding("DNS", "failed", why)
        if network.proxy and not bypasses_proxy(host, network.no_proxy):
            return Finding("DNS", "ok", f"left to the proxy {network.proxy}")
        try:
            found = await asyncio.get_running_loop().getaddrinfo(host, 0, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return Finding("DNS", "failed", f"{host} does not resolve. Check the name")
        return Finding("DNS", "ok", ", ".join(dict.fromkeys(str(each[4][0]) for each in found)))

    async def _about_page(self, visit: Visit) -> list[Finding]:
        url, works = visit.url, visit.state is State.FETCHED
        platform, rules = self._policy.platform_of(url), self._policy.applied(url)
        return [
            await self._about_login(visit),
            Finding("page", "ok" if works else "failed", _summary(visit)),
            Finding("platform", "ok", f"{platform}: its preset applies" if platform else "unknown"),
            Finding("rules", "ok", "; ".join(rules) or "none touches this URL"),
            *([self._about_links(url, visit.content)] if visit.content else []),
        ]

    async def _about_login(self, visit: Visit) -> Finding:
        origin = origin_of(visit.url)
        kind = next((c.kind for c in self._settings.credentials if c.origin == origin), None)
        if problem := self._visitor.login_problem(origin):
            return Finding("login", "failed", problem)
        if kind is None and visit.state is State.LOGIN:
            return Finding("login", "failed", f"needed. Add [[credentials]] for {origin}")
        if kind is None:
            return Finding("login", "ok", "none is set")
        if visit.state is not State.FETCHED:
            return Finding("login", "warning", f"this page does not open with the {kind} login")
        if await self._visitor.needs_login(visit.url):
            return Finding("login", "ok", f"the {kind} login works: the page is closed without it")
        return Finding("login", "warning", "untested, as this page is public. Check a private one")

    def _about_links(self, url: str, content: Content) -> Finding:
        if obstacle := content.obstacle:
            is_shell = obstacle is Obstacle.SHELL
            what = "the page is an empty shell" if is_shell else "most are marked nofollow"
            return Finding("links", "warning", f"{what}. {remedy_for(obstacle, origin_of(url))}")
        if not (links := content.links):
            return Finding("links", "warning", "none. If scripts build them, set render.patterns")
        fates: Counter[str] = Counter()
        for link in map(self._policy.rewrite, links):
            admission = self._policy.admit(link)
            if not self._policy.in_scope(link):
                fate = "out of scope"
            elif admission.state is not State.QUEUED:
                fate = f"held back ({admission.reason})"
            else:
                fate = "to follow" if self._allowed(link) else "excluded by robots.txt"
            fates[fate] += 1
        ranked = sorted(fates.items(), key=lambda item: (item[0] != "to follow", -item[1]))
        return Finding("links", "ok", ", ".join(f"{count} {fate}" for fate, count in ranked))

    def _allowed(self, url: str) -> bool:
        rules = self._robots.get(origin_of(url))
        return rules is None or rules.allows(url)

    async def _wait_turn(self, url: str) -> None:
        crawl, rules = self._settings.crawl, self._robots.get(origin_of(url))
        asked_for = min((rules and rules.crawl_delay) or 0, crawl.max_crawl_delay)
        await asyncio.sleep(max(crawl.delay, asked_for))


def _describe(rules: RobotsRules) -> str:
    delay = f", Crawl-delay {rules.crawl_delay:g} s" if rules.crawl_delay else ""
    return f"read{delay}, sitemaps named: {len(rules.sitemaps)}"


def _summary(visit: Visit) -> str:
    if visit.state is not State.FETCHED:
        return visit.reason or visit.state
    title = visit.content.title if visit.content else None
    facts = [str(visit.http_status), visit.media_type, title and f'"{title}"', visit.reason]
    return ", ".join(filter(None, facts))
