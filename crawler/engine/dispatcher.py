"""Starting requests: the best task of the queue, whenever there is room and politeness allows."""

import asyncio
import math
import time
from collections.abc import Callable

from crawler.engine.hosts import Hosts, Spawn
from crawler.engine.outages import Outages, Outcome
from crawler.engine.site_files import SiteFiles
from crawler.frontier.queue import Frontier, Task
from crawler.http.messages import Response
from crawler.visitor import Visitor
from storage.database import Database
from storage.errors import LeaseLost
from storage.records import State, Visit

_MAX_UNPARSED = 64
_MAX_UNRECORDED = 2000


class Dispatcher:
    """A task is `busy` from when it leaves the queue until its outcome has been stored."""

    def __init__(
        self,
        db: Database,
        frontier: Frontier,
        hosts: Hosts,
        visitor: Visitor,
        site_files: SiteFiles,
        spawn: Spawn,
        *,
        on_outcome: Callable[[], None],
        serving: bool,
    ) -> None:
        self.busy: dict[int, Task] = {}
        self.done: list[Outcome] = []  # To be recorded.
        self.refused: list[int] = []  # To be admitted anew, since the rules have changed.
        self.halted_for: set[str] = set()
        self.started = self.fetching = self.judging = 0
        self.fetches_itself = not serving or hosts.settings.serve.fetch
        self.budget = math.inf if serving else hosts.settings.crawl.max_pages or math.inf
        self.outages = Outages(
            db, hosts, visitor, spawn, believe=self._believe, put_back=self.put_back, wary=serving
        )
        self._frontier, self._hosts, self._visitor = frontier, hosts, visitor
        self._site_files, self._spawn, self._on_outcome = site_files, spawn, on_outcome
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def pump(self) -> None:
        """Start all that may start now, and set a timer for what may start later."""
        while self.fetches_itself and (task := self.take()):
            self._spawn(self._visit(task))

    def take(self) -> Task | None:
        """The next task whose request may start at once. `finish` must follow."""
        while self._has_room():
            now = time.monotonic()
            if now < self._hosts.next_overall_start:
                self._come_back_at(self._hosts.next_overall_start, now)
                break
            if (task := self._frontier.take(now)) is None:
                self._come_back_at(self._frontier.next_alarm(), now)
                break
            if self._may_start(task):
                self._frontier.start(task, now)
                self._hosts.book_overall(now)
                self.started += 1
                self.fetching += 1
                return task
        return None

    async def finish(
        self,
        task: Task,
        response: Response,
        started: float,
        amend: Callable[[Visit], None] | None = None,
    ) -> None:
        """The host is free again before the page is parsed, unless it may have asked for rest."""
        self.judging += 1
        if is_plain := response.status == 200:
            self._release(task)
        try:
            visit = await self._visitor.judge(response)
        except LeaseLost:
            self.put_back(task)
        else:
            if amend:
                amend(visit)
            self._frontier.hosts[task.origin].learn_from(visit, now := time.monotonic())
            self.outages.review(Outcome(task, visit, started, now))
        self.judging -= 1
        if is_plain:
            self.pump()
        else:
            self._release(task)

    def put_back(self, task: Task) -> None:
        del self.busy[task.id]
        self._frontier.add(task)

    async def _visit(self, task: Task) -> None:
        # A busy loop gets here some time after `take`, and the host's delay counts from here.
        self._frontier.hosts[task.origin].started(started := time.monotonic())
        try:
            response = await self._visitor.fetch(
                task.url, etag=task.etag, last_modified=task.last_modified
            )
        except LeaseLost:
            self.put_back(task)
            self._release(task)
        else:
            await self.finish(task, response, started)

    def _release(self, task: Task) -> None:
        self.fetching -= 1
        self._frontier.release(task, time.monotonic())
        self.pump()

    def _has_room(self) -> bool:
        is_behind = self.judging >= _MAX_UNPARSED or len(self.busy) >= _MAX_UNRECORDED
        is_full = self.fetching >= self._hosts.settings.crawl.concurrency
        return not (self.halted_for or is_full or is_behind or self.started >= self.budget)

    def _may_start(self, task: Task) -> bool:
        """If not, the task has been dealt with in another way."""
        gate = self._hosts.gate
        self.busy[task.id] = task
        admission = gate.admit(task.url, guarded=not (task.revisit or task.asked_for))
        if not gate.lets_pass(task.url, admission):
            self.refused.append(task.id)
            self._on_outcome()
        elif not self._site_files.is_ready(task.origin):
            self.put_back(task)
        elif task.origin not in gate.robots:
            problem = self._hosts.unreachable[task.origin]
            state = State.FAILED if admission.state is State.QUEUED else State.EXTERNAL
            self._believe(Outcome(task, Visit(task.url, state, time.time(), reason=problem), 0, 0))
        else:
            return True
        return False

    def _believe(self, outcome: Outcome) -> None:
        self._hosts.gate.learn_from(outcome.visit, first=not outcome.task.revisit)
        self.done.append(outcome)
        self._on_outcome()

    def _come_back_at(self, moment: float, now: float) -> None:
        if moment < self._timer_at:
            if self._timer:
                self._timer.cancel()
            wait = max(moment - now, 0.001)
            self._timer = asyncio.get_running_loop().call_later(wait, self._ring)
            self._timer_at = moment

    def _ring(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.pump()
