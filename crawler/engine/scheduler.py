"""Which request may start now: the best of the queue, as capacity, budget and politeness allow."""

import asyncio
import math
import time
from typing import NamedTuple

from frontrank.common.timing import wait_for_event
from frontrank.crawler.engine.feeder import Feeder
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.site_files import SiteFiles
from frontrank.crawler.frontier.queue import Task
from frontrank.storage.records import State, Visit

STALLED_AFTER = 5.0  # Seconds without a response, after which a host counts as slow.
_MAX_UNPARSED = 64
_MAX_UNRECORDED = 2000
_LONGEST_SLEEP = 3600.0
_CROWDED = "crowded"  # A slow host is closed until another slow request has ended.


class Outcome(NamedTuple):
    """A task from the queue, and what its request gave."""

    task: Task
    visit: Visit
    started: float  # Monotonic, as is `ended`.
    ended: float
    was_requested: bool = True  # False if its host's robots.txt is unreachable.


class Scheduler:
    """A task is `busy` from when it leaves the queue until its outcome has been stored."""

    def __init__(self, hosts: Hosts, site_files: SiteFiles, feeder: Feeder) -> None:
        self.busy = feeder.busy
        self.open: dict[Task, float] = {}  # The requests in flight, and when they started.
        self.refused: set[int] = set()  # To be admitted anew, since the rules have changed.
        self.unparsed = 0
        self.halted_for: set[str] = set()
        self.outcomes: list[Outcome] = []  # They wait here for the loop's next step.
        self.wake = asyncio.Event()  # Set when that step should come at once.
        self._frontier, self.hosts, self.site_files = hosts.frontier, hosts, site_files
        self.budget, self._pace = feeder.budget, feeder.pace
        self._slow: set[Task] = set()  # The open requests to slow hosts.
        self._come_back_at = math.inf

    async def next(self) -> Task:
        """Wait until a request may start, and return its task."""
        while True:
            self.hosts.freed.clear()
            if task := self.take():
                return task
            wait = max(self._come_back_at - time.monotonic(), 0.001)
            await wait_for_event(self.hosts.freed, min(wait, _LONGEST_SLEEP))

    def take(self) -> Task | None:
        """Return the next task whose request may start at once. `release` must follow."""
        self._come_back_at = math.inf
        while self._has_capacity():
            now = time.monotonic()
            if now < self.hosts.next_overall_start:
                self._come_back_at = self.hosts.next_overall_start
                break
            is_ahead = not self._pace.allows(len(self.busy) - len(self.open), now)
            is_kept = self.budget.left <= self.budget.kept_for_revisits
            if (task := self._frontier.take(now, revisits_only=is_ahead or is_kept)) is None:
                self._come_back_at = self._frontier.next_alarm()
                break
            if self._may_start(task):
                self._frontier.start(task, now)
                self.hosts.book_overall(now)
                self.budget.spent += 1
                if task.revisit and not task.asked_for:
                    self.budget.kept_for_revisits -= 1
                self.open[task] = now
                return task
        return None

    def release(self, task: Task) -> None:
        """Free the task's host, since its request has ended."""
        now, started = time.monotonic(), self.open.pop(task)
        self._frontier.hosts[task.origin].is_slow = now - started >= STALLED_AFTER
        self._frontier.release(task, now)
        if task in self._slow:
            self._slow.remove(task)
            for host in self._frontier.hosts.values():
                if _CROWDED in host.closed_for:
                    host.closed_for.remove(_CROWDED)
                    self._frontier.offer(host.origin, now)
        self.hosts.freed.set()

    def note_parsing(self, change: int) -> None:
        self.unparsed += change
        if self.unparsed == _MAX_UNPARSED - 1:
            self.hosts.freed.set()

    def put_back(self, task: Task) -> None:
        del self.busy[task.id]
        self._frontier.add(task)
        self.hosts.freed.set()

    def settle(self, ids: list[int]) -> dict[int, Task]:
        """Stop tracking these tasks, whose outcomes have been stored, and return them."""
        self.hosts.freed.set()
        self.refused.difference_update(ids)
        return {id: self.busy.pop(id) for id in ids}

    def stalled(self) -> list[Task]:
        """Return the requests to give up for now, since slow hosts have taken all capacity."""
        before = time.monotonic() - STALLED_AFTER
        for task, started in self.open.items():
            if started <= before:
                self._frontier.hosts[task.origin].is_slow = True
                self._slow.add(task)
        if len(self._slow) < self.hosts.settings.crawl.concurrency:
            return []
        waiting = map(self.hosts.get, self._frontier.waiting_origins())
        if all(host.is_slow or host.closed_for for host in waiting):
            return []
        return list(self.open)[self._capacity_for_slow_hosts() :]

    def _capacity_for_slow_hosts(self) -> int:
        return max(self.hosts.settings.crawl.concurrency * 3 // 4, 1)

    def _has_capacity(self) -> bool:
        is_behind = self.unparsed >= _MAX_UNPARSED or len(self.busy) >= _MAX_UNRECORDED
        is_full = len(self.open) >= self.hosts.settings.crawl.concurrency
        return self.budget.has_capacity and not (self.halted_for or is_full or is_behind)

    def _may_start(self, task: Task) -> bool:
        """Return whether the task may start. If not, refuse it, fail it or put it back."""
        url_filter, host = self.hosts.url_filter, self._frontier.hosts[task.origin]
        self.busy[task.id] = task
        admission = url_filter.admit(task.url, guarded=not (task.revisit or task.asked_for))
        if not admission.may_request:
            self.refused.add(task.id)
        elif not self.site_files.is_ready(task.origin):
            self.put_back(task)
        elif task.origin not in url_filter.robots:
            state = State.FAILED if admission.state is State.QUEUED else State.EXTERNAL
            reason, now = self.hosts.unreachable[task.origin], time.monotonic()
            visit = Visit(task.url, state, time.time(), reason=reason)
            self.outcomes.append(Outcome(task, visit, now, now, was_requested=False))
        elif host.is_slow and len(self._slow) >= self._capacity_for_slow_hosts():
            host.closed_for.add(_CROWDED)
            self.put_back(task)
        else:
            if host.is_slow:
                self._slow.add(task)
            return True
        return False
