"""Telling a page that is gone from a host that is down, before either reaches the graph.

A suspicious answer is held while pages that are known to be good are asked for. If one works, the
answer is believed. If none does, the host is paused and probed, and nothing is recorded.
"""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from crawler.engine.hosts import Hosts, Spawn
from crawler.engine.redirects import TEMPORARY
from crawler.frontier.queue import Task
from crawler.log import log
from crawler.visitor import Visitor
from storage.database import Database
from storage.errors import StoreUnavailable
from storage.hosts import expire_robots, save_trouble
from storage.queue import known_good
from storage.records import BROKEN, State, Visit

_FAILURES_IN_A_ROW = 8  # Of new URLs, before the host is doubted.
_PROBES_WORTH_WAITING_FOR = 3
_LONGEST_REST = 300.0
_CHECKING = "checking"


class Outcome(NamedTuple):
    task: Task
    visit: Visit
    started: float  # Monotonic, as is `ended`.
    ended: float


class Outages:
    def __init__(
        self,
        db: Database,
        hosts: Hosts,
        visitor: Visitor,
        spawn: Spawn,
        *,
        believe: Callable[[Outcome], None],
        put_back: Callable[[Task], None],
        wary: bool,
    ) -> None:
        """With `wary`, even a new URL is dead only once the host is seen to work after it."""
        self.checking: set[str] = set()
        self.given_up: set[str] = set()  # Still probed, but `crawl` does not wait for them.
        self.down_since: dict[str, float] = {}
        self._db, self._hosts, self._visitor, self._spawn = db, hosts, visitor, spawn
        self._believe, self._put_back, self._wary = believe, put_back, wary
        self._held: dict[str, list[Outcome]] = defaultdict(list)
        self._failures: Counter[str] = Counter()
        self._probe_now = asyncio.Event()

    def review(self, outcome: Outcome) -> None:
        task, visit, origin = outcome.task, outcome.visit, outcome.task.origin
        is_failure = visit.state is State.FAILED and not visit.lasting
        self._failures[origin] = self._failures[origin] + 1 if is_failure else 0
        has_stopped_working = task.worked and (is_failure or _has_turned_away(visit))
        is_alarming = has_stopped_working or self._failures[origin] >= _FAILURES_IN_A_ROW
        if visit.state is State.FETCHED:
            self._host_worked(outcome)
        elif self._is_down_for_good(origin):
            self._believe(outcome)
        elif is_alarming or self._visitor.login_problem(origin):
            self._hold(outcome, check=True)
        elif origin in self.checking or (self._wary and visit.state in BROKEN and not task.revisit):
            self._hold(outcome, check=False)
        else:
            self._believe(outcome)

    def check_long_held(self) -> None:
        for origin, held in self._held.items():
            patience = max(1.0, 10 * self._hosts.get(origin).gap)
            if held and time.monotonic() - held[0].ended > patience:
                self._start_check(origin)

    def probe_now(self) -> None:
        self._probe_now.set()
        self._probe_now = asyncio.Event()

    def _host_worked(self, outcome: Outcome) -> None:
        origin = outcome.task.origin
        self._believe(outcome)
        if origin not in self.checking:
            held = self._held.get(origin, [])
            while held and held[0].ended <= outcome.started:
                self._believe(held.pop(0))
            if origin in self.down_since:
                self._spawn(self._note_trouble(origin, None))

    def _is_down_for_good(self, origin: str) -> bool:
        down_for = time.time() - self.down_since.get(origin, time.time())
        return down_for > self._hosts.settings.recrawl.believe_outage_after

    def _hold(self, outcome: Outcome, *, check: bool) -> None:
        self._held[outcome.task.origin].append(outcome)
        if check:
            self._start_check(outcome.task.origin)

    def _start_check(self, origin: str) -> None:
        if origin not in self.checking:
            self.checking.add(origin)
            self._hosts.get(origin).closed_for.add(_CHECKING)
            self._spawn(self._check(origin))

    async def _check(self, origin: str) -> None:
        async with self._hosts.alone_with(origin, _CHECKING):
            try:
                await self._wait_until_it_works(origin)
            except StoreUnavailable:
                self._return_held(origin)
            finally:
                self.checking.discard(origin)
                self.given_up.discard(origin)
                self._failures[origin] = 0

    async def _wait_until_it_works(self, origin: str) -> None:
        held = self._held[origin]
        last_resort = held[0].task.url
        witnesses = await known_good(self._db, origin, [each.task.id for each in held])
        if not witnesses and sum(each.task.worked for each in held) > 1:
            witnesses = await known_good(self._db, origin, [])
        trouble = self._visitor.login_problem(origin) or await self._trouble(witnesses)
        if trouble is None:
            while held:
                self._believe(held.pop(0))
            return
        await self._note_trouble(origin, trouble)
        probes = 0
        while trouble and not self._is_down_for_good(origin):
            self._return_held(origin)
            if probes == _PROBES_WORTH_WAITING_FOR:
                self.given_up.add(origin)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._probe_now.wait(), min(2.0**probes, _LONGEST_REST))
            probes = min(probes + 1, 20)
            if witnesses := await known_good(self._db, origin, []):
                trouble = await self._trouble(witnesses)
            else:
                await self._trouble([last_resort])
                trouble = self._visitor.login_problem(origin)
        self._return_held(origin)
        if trouble is None:
            await self._note_trouble(origin, None)
            # If it was read during the outage, its 404 was taken to allow everything.
            await expire_robots(self._db, [origin])
            self._hosts.gate.robots.pop(origin, None)

    async def _trouble(self, witnesses: list[str]) -> str | None:
        """None as soon as one of them works, and also if there is none to ask."""
        trouble, gate = None, self._hosts.gate
        for url in witnesses:
            if gate.admit(url, guarded=False).state is State.QUEUED:
                await self._hosts.wait_turn(url)
                visit = await self._visitor.judge(await self._visitor.fetch(url))
                has_moved = visit.state is State.REDIRECT and not _has_turned_away(visit)
                if visit.state is State.FETCHED or has_moved:
                    return None
                trouble = f"pages that worked now fail: {visit.reason or visit.http_status}"
        return trouble

    def _return_held(self, origin: str) -> None:
        held = self._held[origin]
        while held:
            self._put_back(held.pop().task)

    async def _note_trouble(self, origin: str, trouble: str | None) -> None:
        if trouble:
            self.down_since.setdefault(origin, time.time())
            log.warning("Pausing %s: %s", origin, trouble)
        elif (since := self.down_since.pop(origin, None)) is not None:
            log.info("%s works again, after %.0f s.", origin, time.time() - since)
        with suppress(StoreUnavailable):
            await save_trouble(self._db, origin, trouble, self.down_since.get(origin))


def _has_turned_away(visit: Visit) -> bool:
    """A temporary redirect counts too: it may lead to a maintenance page."""
    return visit.state in (State.LOGIN, *BROKEN) or visit.http_status in TEMPORARY
