"""Asking a host for pages that worked, to tell whether it is lying."""

from typing import NamedTuple

from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.known import known_answers
from frontrank.crawler.engine.plan.budget import Budget
from frontrank.crawler.lifecycle.answers import (
    Answer,
    Change,
    change,
    differs_clearly,
    is_part_of,
    resembles,
    vouches,
)
from frontrank.crawler.lifecycle.url import TEMPORARY
from frontrank.crawler.urls import origin_of
from frontrank.crawler.visitor import Visitor
from frontrank.storage.database import Database
from frontrank.storage.queue import entry_points, known_good
from frontrank.storage.records import State, Visit
from frontrank.storage.urls import rows_by_url

_WITNESSES = _ENTRY_POINTS = _LINKS_TRIED = _MAX_HOPS = 3
_LINKS_READ = 200
_PAGES_OF_A_SITE = 2  # A holding page may well link to one that works, such as a status page.


class Finding(NamedTuple):
    trouble: str | None = None
    proof: Answer | None = None  # The answer that vouched for the host, if one did.
    way_in: str | None = None  # The URL that leads to the site's new pages, if it has moved.
    retry_after: float = 0.0
    lie: Answer | None = None  # What the last witness said, if they failed.


class Witnesses:
    """The caller is alone with the host."""

    def __init__(self, db: Database, hosts: Hosts, visitor: Visitor, budget: Budget) -> None:
        self._db, self._hosts, self._visitor, self._budget = db, hosts, visitor, budget
        self._round = 0

    async def examine(
        self, origin: str, held: Answer | None, latest: Answer | None = None
    ) -> Finding:
        """`held` is the answer in doubt, if it is known, and `latest` the last page that worked."""
        visits: dict[str, Visit] = {}
        seen = [held] if held else []
        for known in await self._choose(origin, held, latest):
            visits[known.url] = visit = await self._ask(known.url)
            answer = Answer.of(visit)
            how = change(known, answer)
            if vouches(answer, how, held) if held else how is Change.NONE:
                return Finding(proof=answer)
            seen.append(answer)
            if _ends_the_asking(visit) or self._visitor.login_problem(origin):
                break
        if not visits and held and self._visitor.login_problem(origin):
            await self._ask(held.url)  # It signs in again, when that is due.
        if problem := self._visitor.login_problem(origin):
            return Finding(problem)
        if all(self._has_moved_on(answer, seen) for answer in seen[bool(held) :]):
            return Finding()
        if not _ends_the_asking(visit) and (moved := await self._find_move(origin, visits)):
            return moved
        return Finding(_in_words(visit), retry_after=visit.retry_after or 0.0, lie=seen[-1])

    async def _choose(
        self, origin: str, held: Answer | None, latest: Answer | None
    ) -> list[Answer]:
        """The latest, the host's first, and others in turn, so that no broken few speak for all."""
        self._round += 1
        good = await known_good(self._db, origin)
        turn = 1 + self._round * _WITNESSES % max(len(good) - 1, 1)
        ids = (good[:1] + good[turn:] + good[1:turn])[: 3 * _WITNESSES]
        stored = await known_answers(self._db, dict.fromkeys(ids))
        found = [*filter(None, [latest]), *(stored[id] for id in ids if id in stored)]
        allowed = await self._allowed([known.url for known in found])
        usable = {
            known.url: known
            for known in found
            if known.url in allowed
            and not (held and (known.url == held.url or is_part_of(known, held)))
        }
        return list(usable.values())[:_WITNESSES]

    def _has_moved_on(self, answer: Answer, seen: list[Answer]) -> bool:
        """It changed in a way of its own, or went for good to where we may not look."""
        target = None if answer.http_status in TEMPORARY else answer.target
        if target and not self._hosts.url_filter.policy.in_scope(target):
            return True
        others = [other for other in seen if other is not answer]
        return bool(others) and all(differs_clearly(answer, other) for other in others)

    async def _find_move(self, origin: str, visits: dict[str, Visit]) -> Finding | None:
        """A site has moved if a way in still works, and leads to pages that work."""
        ways_in = [*await entry_points(self._db, origin, _ENTRY_POINTS), f"{origin}/"]
        redirected = [url for url, visit in visits.items() if visit.redirect_to][:1]
        for url in dict.fromkeys([*ways_in, *redirected]):
            home = await self._follow(url, visits)
            if not (home and home.content):
                continue
            pages = [Answer.of(home)]
            links = [link for link in home.content.links if origin_of(link) == origin_of(home.url)]
            on_host = await self._allowed(links[:_LINKS_READ])
            step = max(len(on_host) // _LINKS_TRIED, 1)
            for link in on_host[self._round % step :: step][:_LINKS_TRIED]:
                visit = await self._follow(link, visits)
                if visit and not any(resembles(Answer.of(visit), page) for page in pages):
                    pages.append(Answer.of(visit))
                if len(pages) > _PAGES_OF_A_SITE:
                    return Finding(proof=pages[-1], way_in=url)
        return None

    async def _follow(self, url: str, visits: dict[str, Visit]) -> Visit | None:
        """The page that a URL leads to, if it works."""
        for _ in range(_MAX_HOPS + 1):
            if not await self._allowed([url]):
                return None
            visit = visits[url] = visits.get(url) or await self._ask(url)
            if not visit.redirect_to:
                return visit if visit.content else None
            url = visit.redirect_to
        return None

    async def _allowed(self, urls: list[str]) -> list[str]:
        """Those that the queue could ask for too."""
        url_filter, rows = self._hosts.url_filter, await rows_by_url(self._db, urls)
        return [
            url
            for url in urls
            if url_filter.admit(url, guarded=False).state is State.QUEUED
            and url_filter.robots_allow(url)
            and not (url in rows and rows[url].dropped)
        ]

    async def _ask(self, url: str) -> Visit:
        await self._budget.spend_on_witness()
        await self._hosts.wait_turn(url)
        return await self._visitor.judge(await self._visitor.fetch(url))


def _ends_the_asking(visit: Visit) -> bool:
    """More requests would only wait for their time-outs, or go against the host's wish."""
    return visit.http_status is None or bool(visit.retry_after) or visit.http_status == 429


def _in_words(visit: Visit) -> str:
    if visit.state is State.REDIRECT:
        return f"pages that worked now all redirect to {Answer.of(visit).landing}"
    if visit.state is State.FETCHED:
        title = visit.content and visit.content.title
        return "pages that worked now all show one page" + f": {title!r:.80}" * bool(title)
    return f"pages that worked now fail: {visit.reason or visit.http_status}"
