"""A site as its server answers now, asked with a crawl's logins, rules and manners."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable

from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.parse import media
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.features.linkrot.verify.faults import OUTSIDE, Answer, Findings, findings
from frontrank.features.linkrot.verify.references import Page, read_page
from frontrank.storage.records import State, Visit

_TRIES = 3
_LONGEST_WAIT = 30.0


async def verify_site(settings: Settings, start: str, max_pages: int) -> Findings:
    """Every page in scope that can be reached from `start`."""
    site = _Site(settings, max_pages)
    answers = await site.ask([start])
    if not site.pages:
        why = answers[start].reason or "it is no HTML page"
        raise JobError(f"nothing was verified, since {start} could not be read: {why}")
    return findings(site.pages, answers)


async def check_outside(settings: Settings, urls: list[str]) -> dict[str, Answer]:
    return await _Site(settings, max_pages=0).ask(urls)


class _Site:
    def __init__(self, settings: Settings, max_pages: int) -> None:
        self.pages: dict[str, Page] = {}
        self._settings, self._max_pages, self._policy = settings, max_pages, Policy(settings)
        self._visitor = Visitor(settings, self._policy, self._wait_turn, self._allowed)
        self._tasks = asyncio.TaskGroup()
        self._answers: dict[str, asyncio.Task[Answer]] = {}
        self._steps: dict[str, asyncio.Task[Answer | str]] = {}
        self._hosts: dict[str, asyncio.Task[str | None]] = {}
        self._robots: dict[str, RobotsRules] = {}
        self._next_start: dict[str, float] = {}
        self._in_all = asyncio.Semaphore(settings.crawl.concurrency)
        self._per_host: dict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(settings.crawl.per_host)
        )

    async def ask(self, urls: Iterable[str]) -> dict[str, Answer]:
        """The answers for these URLs, and for all that the pages among them lead to."""
        try:
            async with self._visitor, self._tasks:
                self._want(urls)
        except* JobError as errors:
            raise errors.exceptions[0] from None
        return {url: task.result() for url, task in self._answers.items()}

    def _want(self, urls: Iterable[str]) -> None:
        for url in urls:
            if url not in self._answers:
                self._answers[url] = self._tasks.create_task(self._follow(url))

    async def _follow(self, url: str) -> Answer:
        asked: list[str] = []
        while len(asked) <= self._settings.limits.redirects:
            url = self._policy.rewrite(url)
            if url not in self._steps:
                self._steps[url] = self._tasks.create_task(self._step(url))
            if asked.count(url) > 1:
                break
            # A URL that comes round again is asked again: the first time may have set a cookie.
            step = await (self._step(url) if url in asked else self._steps[url])
            if isinstance(step, Answer):
                return step
            asked.append(url)
            url = step
        return Answer("missing", "its redirects do not end")

    async def _step(self, url: str) -> Answer | str:
        """The answer, or the URL to which it redirects."""
        origin, admission = origin_of(url), self._policy.admit(url)
        if admission.state is State.SKIPPED:
            return Answer("unchecked", admission.reason or "held back by a rule")
        if admission.state is State.EXTERNAL and not self._settings.crawl.check_external:
            return OUTSIDE
        if origin not in self._hosts:
            self._hosts[origin] = self._tasks.create_task(self._meet(origin))
        if problem := await self._hosts[origin]:
            return Answer("error", problem)
        if not self._allowed(url):
            return Answer("unchecked", "closed to frontrank by robots.txt")
        async with self._per_host[origin]:
            visit = await self._visit(url)
        return visit.redirect_to or self._answer_of(visit)

    async def _meet(self, origin: str) -> str | None:
        """Return why the host cannot be asked, if it cannot."""
        async with self._in_all:
            file = await self._visitor.robots(origin)
            if not file.problem:
                self._robots[origin] = RobotsRules(file.text)
                if self._policy.in_scope(f"{origin}/"):
                    await self._visitor.probe(origin)
        return file.problem

    async def _visit(self, url: str) -> Visit:
        """A build should not fail for one lost connection, or because it asked too fast."""
        for attempt in range(_TRIES):
            await self._wait_turn(url)
            async with self._in_all:
                visit = await self._request(url)
            may_pass = visit.throttled or (visit.http_status is None and not visit.lasting)
            if visit.state is not State.FAILED or not may_pass:
                break
            wait = min(visit.retry_after or attempt / 2, _LONGEST_WAIT)
            self._next_start[origin_of(url)] = time.monotonic() + wait
        return visit

    async def _request(self, url: str) -> Visit:
        response = await self._visitor.fetch(url)
        if not self._policy.in_scope(url):
            return verdict_by_status(response)
        visit = await self._visitor.judge(response)
        is_page = response.media_type in media.PAGES
        if visit.state is State.FETCHED and is_page and response.body is not None:
            if len(self.pages) >= self._max_pages:
                raise JobError(
                    f"the site has more than {self._max_pages:,} pages, such as {url}. Leave "
                    "some out with --exclude, or raise --max-pages."
                )
            is_xml = response.media_type == media.XHTML
            self.pages[url] = page = read_page(url, response.body, response.charset, xml=is_xml)
            self._want(reference.url for reference in page.references)
        return visit

    def _answer_of(self, visit: Visit) -> Answer:
        status, reason = visit.http_status, visit.reason or visit.state.value
        if visit.state is State.FETCHED:
            page = self.pages.get(visit.url)
            return Answer("works", "", status, page.ids if page else None)
        if visit.state is State.DEAD:
            return Answer("missing", reason, status)
        # Outside sites turn crawlers away with all sorts of statuses.
        is_ours, is_down = self._policy.in_scope(visit.url), status is None or 500 <= status < 600
        if visit.state is State.FAILED and (is_down or is_ours):
            return Answer("error", reason, status)
        return Answer("unchecked", reason, status)

    def _allowed(self, url: str) -> bool:
        rules = self._robots.get(origin_of(url))
        return rules is None or rules.allows(url)

    async def _wait_turn(self, url: str) -> None:
        crawl, origin, now = self._settings.crawl, origin_of(url), time.monotonic()
        rules = self._robots.get(origin)
        asked_for = min((rules and rules.crawl_delay) or 0, crawl.max_crawl_delay)
        start = max(now, self._next_start.get(origin, now))
        self._next_start[origin] = start + max(crawl.delay, asked_for)
        await asyncio.sleep(start - now)
