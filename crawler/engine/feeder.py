"""Keeping the queue in memory filled from the store, and in the order that the ranker gives."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable

from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.plan.budget import Budget
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.recorder import Lead, Recorded
from frontrank.crawler.frontier.pace import Pace, passed_on
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.plan import queue
from frontrank.storage.plan.revisits import DueUrl, PlanAt, Revisits
from frontrank.storage.ranks.generations import Head, latest
from frontrank.storage.records import ASKED_FOR, State, UrlRow

_TASKS_KEPT = 100_000  # The rest wait in the store until they reach the head of their host.
_LEADS_KEPT = 20_000
_REFILL_BELOW, _REFILL = 50, 500
_BACKLOG, _MAX_PORTION = 200, 20_000
_RETAKE_AFTER = 15.0  # Seconds.
_OLDEST = "SELECT id, url FROM urls WHERE host_id = ? AND state = 'queued' ORDER BY id LIMIT ?"


class Feeder:
    """Moves tasks from the store to the frontier.

    Call one method at a time, and none while visits are being recorded.
    """

    def __init__(self, db: Database, hosts: Hosts, budget: Budget) -> None:
        self.budget = budget
        self.busy: dict[int, Task] = {}  # Taken from the queue, and not yet stored.
        self._boost: Callable[[str], float] = hosts.url_filter.policy.boost
        self.pace = Pace(hosts.settings)
        self.coverage: float | None = None
        self.ranked_seq = -1  # The priorities and the coverage are as of this clock reading.
        self._db, self._frontier, self._hosts = db, hosts.frontier, hosts
        self._generation = self._portion = 0
        self._taken_at = 0.0
        self._host_share: list[float] = []
        self._unranked: deque[tuple[int, Lead]] = deque(maxlen=_LEADS_KEPT)

    def absorb(self, recorded: Recorded, tasks: dict[int, Task]) -> None:
        """Queue what the visits of `tasks` have found, and pass their scores on at once."""
        self.pace.stored(recorded.seq, sum(not task.revisit for task in tasks.values()))
        self.update_queue(recorded.rows)
        for lead in recorded.leads:
            self._unranked.append((recorded.seq, lead))
            task = tasks[lead.id]
            amount = self._passed_on(lead, 0.0 if task.revisit else task.score)
            self._frontier.credit(lead.targets, amount)

    def update_queue(self, rows: Iterable[UrlRow]) -> None:
        """Bring the queue in line with rows that have just been written."""
        waiting = self._frontier.tasks
        for row in rows:
            if row.due_at == ASKED_FOR:
                origin, revisit = origin_of(row.url), row.state is not State.QUEUED
                self._add(Task(row.id, row.url, origin, asked_for=True, revisit=revisit))
            elif row.state is State.QUEUED:
                if row.id not in waiting and len(waiting) < 2 * _TASKS_KEPT:
                    self._add_new(row.id, row.url)
            elif row.due_at is None:
                self._frontier.discard(row.id)

    async def start_over(self, boost: Callable[[str], float]) -> None:
        """Empty the queue, since what waits in it may have been boosted, excluded or forgotten."""
        self._boost, self._portion = boost, 0
        self._frontier.replace([])
        await self.follow_priorities(again=True)

    async def follow_priorities(self, *, again: bool = False) -> None:
        """Take up the ranker's latest heads, if they are new or are wanted `again`."""
        if not await latest(self._db, "queue", after=0 if again else self._generation):
            return
        async with self._db.snapshot():
            heads = await latest(self._db, "queue")
            assert heads, "a generation goes only when the next one comes"
            ids, head_scores, host_ids, self._host_share = [
                (await heads.read(name)).tolist()
                for name in (Head.IDS, Head.SCORES, Head.HOSTS, Head.HOST_SHARE)
            ]
            scores = dict(zip(ids, head_scores, strict=True))
            self._replay_since(heads.summary["seq"], scores)
            if self._hosts.leases is not None:
                ours = set(self._hosts.leases.values())
                ids = [id for id, host_id in zip(ids, host_ids, strict=True) if host_id in ours]
            new = [id for id in ids if id not in self._frontier.tasks and id not in self.busy]
            for id, url in (await queue.queued_among(self._db, new)).items():
                self._add_new(id, url)
        self._generation, self.coverage = heads.id, heads.summary["coverage"]
        self.ranked_seq = heads.summary["seq"]
        self.pace.ranked(self.ranked_seq, heads.summary["visited"])
        self._rescore(scores, known_size=heads.summary["size"])

    async def refill(self) -> None:
        """Top up the hosts that are running out of new URLs."""
        busy = Counter(task.origin for task in self.busy.values() if not task.revisit)
        for host_id, origin, count in await queue.queued_by_host(self._db):
            in_memory = self._frontier.waiting[origin, False]
            if self._hosts.is_ours(origin) and in_memory < min(count - busy[origin], _REFILL_BELOW):
                for id, url in await self._db.look_up(_OLDEST, host_id, _REFILL + busy[origin]):
                    if id not in self._frontier.tasks:
                        self._add_new(id, url)

    async def take_due(self, planner: Planner, revisits: Revisits) -> None:
        """Queue the best of the retries and revisits that the run wants.

        Finding them takes a look at all that are wanted. So a backlog is taken in large portions,
        and looked at again only as it runs down, or when a person or a hint brings something new.
        """
        plan = planner.stored_plan(self._db, time.time())
        has_hints, planner.has_new_hints = planner.has_new_hints, False
        count = sum(count for (_, again), count in self._frontier.waiting.items() if again)
        is_recent = 0 <= plan.now - self._taken_at < _RETAKE_AFTER
        is_stocked = _BACKLOG < self._portion < 2 * count and is_recent
        if is_stocked and not has_hints and not await self._is_new_url_asked_for():
            return
        has_budget = self.budget.left < math.inf and revisits.wants_any
        if not await queue.has_wanted(self._db, plan.now, revisits, plan.min_interval):
            found = []
        elif has_budget:
            found = await self._within_budget(plan, revisits)
            waiting = {t.id for t in self._frontier.tasks.values() if t.revisit and not t.asked_for}
            for id in waiting - {due.id for due in found}:
                self._frontier.discard(id)
        else:
            limit = min(max(_TASKS_KEPT // (2 * len(self._frontier.hosts) + 1), 20), _MAX_PORTION)
            found = await plan.due_urls(revisits, limit=limit, per_host=True)
        self._portion, self._taken_at = len(found), plan.now
        for due in found:
            self._add(self._task_for(due))
        self._keep_budget_for(found if has_budget else [])

    async def _within_budget(self, plan: PlanAt, revisits: Revisits) -> list[DueUrl]:
        """Return only what the budget covers, so that a quick host cannot take a slow one's share.

        A host that is held up keeps its URLs in the queue, and others are added in their place.
        """
        frontier, left = self._frontier, self.budget.left
        new = sum(
            count
            for (origin, is_revisit), count in frontier.waiting.items()
            if count and not is_revisit and not self._hosts.is_held_up(origin)
        )
        under_way = sum(task.revisit or task.asked_for for task in self.busy.values())
        share = max(left - new, math.ceil(left * frontier.revisit_share), 1)
        limit = int(min(share, _TASKS_KEPT)) + under_way
        ours = None if self._hosts.leases is None else list(self._hosts.leases.values())
        found: dict[int, DueUrl] = {}
        held_up: set[int] = set()
        while True:
            best = await plan.due_urls(
                revisits, limit=limit, per_host=False, host_ids=ours, but_not=held_up
            )
            found |= {due.id: due for due in best}
            origins = {due.host_id: origin_of(due.url) for due in best}
            more = {id for id, origin in origins.items() if self._hosts.is_held_up(origin)}
            if not more:
                return list(found.values())
            held_up |= more

    def _keep_budget_for(self, found: list[DueUrl]) -> None:
        """Keep new URLs from taking the requests that the plan gives to these revisits."""
        tasks = [self._frontier.tasks.get(due.id) for due in found]
        waiting = Counter(task.origin for task in tasks if task and not task.asked_for)
        kept = sum(count for origin, count in waiting.items() if not self._hosts.is_held_up(origin))
        asked_for = sum(1 for task in tasks if task and task.asked_for)
        self.budget.kept_for_revisits = min(kept, self.budget.left - asked_for)
        self._hosts.freed.set()

    def _task_for(self, due: DueUrl) -> Task:
        task = Task(
            due.id, due.url, origin_of(due.url), due.priority, asked_for=bool(due.asked_for)
        )
        if due.asked_for and not due.visited:
            known = self._frontier.tasks.get(due.id)
            task.score = known.score if known else max(self._host_share, default=1.0)
        else:  # An outside link's first check shares the revisits' part of the requests.
            task.revisit = True
        # A 304 would keep what other settings, or an older parser, made of the page.
        options = self._hosts.url_filter.policy.parse_options
        if (due.etag or due.last_modified) and due.reader == options(due.url).fingerprint():
            task.etag, task.last_modified = due.etag, due.last_modified
        return task

    async def _is_new_url_asked_for(self) -> bool:
        """Return whether someone has asked for a URL that is not at the head of the queue yet."""
        tasks = self._frontier.tasks
        return any(
            id not in self.busy and not (id in tasks and tasks[id].asked_for)
            for id in await queue.asked_for(self._db, None, limit=_REFILL_BELOW)
        )

    def _add_new(self, id: int, url: str) -> None:
        score = 1 / (id + 1) if self._hosts.settings.crawl.order == "bfs" else 0.0
        self._add(Task(id, url, origin_of(url), score, self._boost(url)))

    def _add(self, task: Task) -> None:
        if task.id not in self.busy and self._hosts.is_ours(task.origin):
            task.origin = self._hosts.get(task.origin).origin  # One string for all its tasks.
            self._frontier.add(task)
            self._hosts.freed.set()

    def _passed_on(self, lead: Lead, score: float) -> float:
        """Return what a page with this score gives to each of its links."""
        shares = self._host_share  # A host that the ranker has not seen yet gets the largest.
        teleport = shares[lead.host_id] if lead.host_id < len(shares) else max(shares, default=0.0)
        links, settings = len(lead.targets), self._hosts.settings
        return passed_on(settings, score, links, is_redirect=lead.is_redirect, teleport=teleport)

    def _replay_since(self, seq: int, scores: dict[int, float]) -> None:
        """Add what the pages that the ranker has not yet seen have passed on."""
        while self._unranked and self._unranked[0][0] <= seq:
            self._unranked.popleft()
        for _, lead in self._unranked:
            amount = self._passed_on(lead, scores.get(lead.id, 0.0))
            for target in lead.targets:
                scores[target] = scores.get(target, 0.0) + amount

    def _rescore(self, scores: dict[int, float], known_size: int) -> None:
        """Give new URLs these scores. If too many wait, keep only those at the head."""
        tasks = list(self._frontier.tasks.values())
        if len(tasks) > _TASKS_KEPT:
            tasks = [
                t for t in tasks if t.id in scores or t.id >= known_size or t.revisit or t.asked_for
            ]
        if self._hosts.settings.crawl.order != "bfs":
            for task in (*tasks, *self.busy.values()):
                if not task.revisit:
                    task.score = scores.get(task.id, 0.0)
        self._frontier.replace(tasks)
        self._hosts.freed.set()
