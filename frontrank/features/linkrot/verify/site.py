"""Verifying a site on its server, with a crawl's logins, rules and politeness."""

import asyncio
import time
from collections.abc import Iterable
from functools import cache

from frontrank.common.errors import JobError
from frontrank.common.timing import backoff
from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.http.redirects import redirect_chain
from frontrank.crawler.parse import media
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import StandaloneVisitor
from frontrank.features.linkrot.verify.faults import (
    OUTSIDE,
    CheckedPage,
    TargetStatus,
    Verification,
    find_faults,
    read_page,
)
from frontrank.storage.records import State, Visit

_TRIES = 3
_LONGEST_WAIT = 30.0


async def verify_site(settings: Settings, start: str, max_pages: int) -> Verification:
    """Verify every page in scope that can be reached from `start`."""
    site = Site(settings, max_pages)
    targets = await site.check([start])
    if not site.pages:
        why = targets[start].reason or "it is no HTML page"
        raise JobError(f"nothing was verified, since {start} could not be read: {why}")
    return find_faults(list(site.pages.values()), targets)


class Site:
    def __init__(self, settings: Settings, max_pages: int = 0) -> None:
        self.pages: dict[str, CheckedPage] = {}
        self._settings = settings
        self._max_pages = max_pages
        self._visitor = StandaloneVisitor(settings)
        self._policy = self._visitor.policy
        self._tasks = asyncio.TaskGroup()
        self._targets: dict[str, asyncio.Task[TargetStatus]] = {}
        # Each URL is requested once, and each host is prepared once, however many wait for it.
        self._step_once = cache(lambda url: self._tasks.create_task(self._step(url)))
        self._prepare_once = cache(lambda origin: self._tasks.create_task(self._prepare(origin)))
        self._in_all = asyncio.Semaphore(settings.crawl.concurrency)
        self._per_host = cache(lambda origin: asyncio.Semaphore(settings.crawl.per_host))

    async def check(self, urls: Iterable[str]) -> dict[str, TargetStatus]:
        """Check these URLs, and all that the pages among them lead to."""
        try:
            async with self._visitor, self._tasks:
                self._schedule(urls)
        except* JobError as errors:
            raise errors.exceptions[0] from None
        return {url: task.result() for url, task in self._targets.items()}

    def _schedule(self, urls: Iterable[str]) -> None:
        for url in urls:
            if url not in self._targets:
                self._targets[url] = self._tasks.create_task(self._follow(url))

    async def _follow(self, url: str) -> TargetStatus:
        requested: set[str] = set()

        async def get(url: str) -> TargetStatus:
            url = self._policy.rewrite(url)
            if url in requested:  # It has come round again, and may have set a cookie before.
                return await self._step(url)
            requested.add(url)
            return await self._step_once(url)

        return (await redirect_chain(get, url, bool, self._settings.limits.redirects))[-1]

    async def _step(self, url: str) -> TargetStatus:
        """Request one URL, without following its redirect."""
        origin, admission = origin_of(url), self._policy.admit(url)
        if admission.state is State.SKIPPED:
            return TargetStatus("unchecked", admission.reason or "held back by a rule")
        if admission.state is State.EXTERNAL and not self._settings.crawl.check_external:
            return OUTSIDE
        if problem := await self._prepare_once(origin):
            return TargetStatus("error", problem)
        if not self._visitor.allowed(url):
            return TargetStatus("unchecked", "closed to frontrank by robots.txt")
        async with self._per_host(origin):
            visit = await self._visit(url)
        return self._target_of(visit)

    async def _prepare(self, origin: str) -> str | None:
        """Read robots.txt and probe for soft 404s. Return why the host is unusable, if it is."""
        async with self._in_all:
            file = await self._visitor.robots(origin)
            if not file.problem and self._policy.in_scope(f"{origin}/"):
                await self._visitor.probe(origin)
        return file.problem

    async def _visit(self, url: str) -> Visit:
        """Request a URL with retries, so that no build fails for one lost connection or a 429."""
        for attempt in range(1, _TRIES + 1):
            await self._visitor.wait_turn(url)
            async with self._in_all:
                visit = await self._request(url)
            is_temporary = visit.throttled or (visit.http_status is None and not visit.lasting)
            if visit.state is not State.FAILED or not is_temporary:
                break
            wait = min(visit.retry_after or backoff(attempt, first=0.25, cap=1), _LONGEST_WAIT)
            self._visitor.last_start[origin_of(url)] = time.monotonic() + wait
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
            self._schedule(sorted(page.urls))
        return visit

    def _target_of(self, visit: Visit) -> TargetStatus:
        status, reason = visit.http_status, visit.reason or visit.state.value
        if to := visit.redirect_to:  # This result counts only if it is the last of its chain.
            return TargetStatus("missing", "its redirects do not end", redirect_to=to)
        if visit.state is State.FETCHED:
            page = self.pages.get(visit.url)
            return TargetStatus("works", "", status, page.ids if page else None)
        if visit.state is State.DEAD:
            return TargetStatus("missing", reason, status)
        # Outside sites turn crawlers away with all sorts of statuses.
        is_ours, is_down = self._policy.in_scope(visit.url), status is None or 500 <= status < 600
        if visit.state is State.FAILED and (is_down or is_ours):
            return TargetStatus("error", reason, status)
        return TargetStatus("unchecked", reason, status)
