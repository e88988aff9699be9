"""The queue in memory: the best URL among the hosts that may be requested now.

Each lane is one heap over all hosts. An entry whose host is busy is set aside with that host,
and they come back one at a time as it frees up, so a slow or huge host never holds up the rest.
An entry is never removed or changed; it is passed over once it is out of date.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from operator import attrgetter

from frontrank.crawler.frontier.politeness import Host

_Entry = tuple[float, int, str]  # Negated priority, id, origin.
_ROUNDING = 1e-6
_ASKED_FOR = 1e200  # Above any boosted score.


@dataclass(slots=True, eq=False)
class Task:
    id: int
    url: str
    origin: str
    score: float = 0.0
    boost: float = 1.0
    asked_for: bool = False  # By a person, so it goes first.
    revisit: bool = False
    etag: str | None = None
    last_modified: str | None = None

    @property
    def priority(self) -> float:
        """The sort key. For a revisit that was asked for, `score` is the time since the last."""
        if self.asked_for:
            return _ASKED_FOR * (1 + self.score) if self.revisit else math.inf
        return self.score * self.boost


def is_turn_of_a_revisit(turn: int, share: float) -> bool:
    """Decide which lane goes next while both wait. It is not random, so `next` can predict it."""
    return int((turn + 1) * share + _ROUNDING) > int(turn * share + _ROUNDING)


def new_before(revisit: int, share: float) -> int:
    """Return how many turns new URLs get before the revisit with this number, from 1."""
    return math.ceil((revisit - _ROUNDING) / share) - revisit


class _Lane:
    def __init__(self) -> None:
        self.best: list[_Entry] = []
        self.aside: dict[str, list[_Entry]] = defaultdict(list)


class Frontier:
    """New URLs and revisits wait in a lane each, and take turns at the requests."""

    def __init__(self, revisit_share: float = 0.5) -> None:
        self.revisit_share = revisit_share
        self.hosts: dict[str, Host] = {}
        self.tasks: dict[int, Task] = {}  # Those that wait.
        self.waiting: Counter[tuple[str, bool]] = Counter()  # By origin and `revisit`.
        self._lanes = _Lane(), _Lane()
        self._entries = 0
        self._alarms: list[tuple[float, str]] = []
        self._alarm_at: dict[str, float] = {}
        self._turn = 0

    def add(self, task: Task) -> None:
        """Queue a task, in place of any with the same id. Its host must be in `hosts`."""
        self.discard(task.id)
        self.tasks[task.id] = task
        self.waiting[task.origin, task.revisit] += 1
        self._push(task)

    def discard(self, id: int) -> None:
        if task := self.tasks.pop(id, None):
            self.waiting[task.origin, task.revisit] -= 1

    def waiting_origins(self) -> set[str]:
        return {origin for (origin, _), count in self.waiting.items() if count}

    def credit(self, ids: Iterable[int], amount: float) -> None:
        """Raise the score of those of the URLs that wait for their first visit."""
        for id in self.tasks.keys() & ids if amount else ():
            task = self.tasks[id]
            if not task.revisit:
                task.score += amount
                self._push(task)

    def replace(self, tasks: list[Task]) -> None:
        """Start over with these tasks, whose scores may have changed."""
        self.tasks = {task.id: task for task in tasks}
        self.waiting = Counter(map(attrgetter("origin", "revisit"), self.tasks.values()))
        self._lanes, self._entries = (_Lane(), _Lane()), len(tasks)
        for task in tasks:
            self._lane_of(task).aside[task.origin].append((-task.priority, task.id, task.origin))
        for lane in self._lanes:  # Or a busy host's entries would all be set aside one by one.
            for aside in lane.aside.values():
                heapify(aside)
                heappush(lane.best, heappop(aside))

    def take(self, now: float, *, revisits_only: bool = False) -> Task | None:
        """Remove the best task that politeness allows now. Its request is yet to `start`."""
        while self._alarms and self._alarms[0][0] <= now:
            at, origin = heappop(self._alarms)
            if self._alarm_at.get(origin) == at:
                del self._alarm_at[origin]
                self.offer(origin, now)
        new, again = self._lanes
        if revisits_only:
            return self._take_from(again, now)
        if not (new.best and again.best) or -new.best[0][0] >= _ASKED_FOR:
            return self._take_from(new, now) or self._take_from(again, now)
        if is_turn_of_a_revisit(self._turn, self.revisit_share):
            new, again = again, new
        if task := self._take_from(new, now) or self._take_from(again, now):
            self._turn += 1
        return task

    def start(self, task: Task, now: float) -> None:
        host = self.hosts[task.origin]
        host.in_flight += 1
        host.silent_since = host.silent_since or now
        host.book(now)

    def release(self, task: Task, now: float) -> None:
        host = self.hosts[task.origin]
        host.in_flight -= 1
        host.silent_since = now if host.in_flight else None
        host.ended(now)
        self.offer(task.origin, now)

    def offer(self, origin: str, now: float) -> None:
        """Let a host's best tasks compete again. Call this whenever it may have become free."""
        free_at = self.hosts[origin].free_at(now)
        if free_at <= now:
            for lane in self._lanes:
                if aside := lane.aside.get(origin):
                    heappush(lane.best, heappop(aside))
        elif free_at < self._alarm_at.get(origin, math.inf):
            self._alarm_at[origin] = free_at
            heappush(self._alarms, (free_at, origin))

    def next_alarm(self) -> float:
        """Return when to try again, after `take` has come back empty."""
        return self._alarms[0][0] if self._alarms else math.inf

    def _take_from(self, lane: _Lane, now: float) -> Task | None:
        while lane.best:
            key, id, origin = entry = heappop(lane.best)
            task, host = self.tasks.get(id), self.hosts[origin]
            if task is None or key != -task.priority:
                self._entries -= 1
            elif host.free_at(now) > now:
                heappush(lane.aside[origin], entry)
            else:
                self.discard(id)
                self._entries -= 1
                self.offer(origin, now)
                return task
            self.offer(origin, now)
        return None

    def _push(self, task: Task) -> None:
        heappush(self._lane_of(task).best, (-task.priority, task.id, task.origin))
        self._entries += 1
        if self._entries > 2 * len(self.tasks) + 50_000:
            self.replace(list(self.tasks.values()))

    def _lane_of(self, task: Task) -> _Lane:
        return self._lanes[task.revisit and not task.asked_for]
