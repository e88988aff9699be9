"""Keeping the queue in memory filled from the store, and in the order that the ranker gives."""

from collections import Counter, deque
from collections.abc import Callable, Iterable

from crawler.engine.hosts import Hosts
from crawler.engine.recorder import Lead, Recorded
from crawler.frontier.queue import Frontier, Task
from crawler.urls import origin_of
from storage import queue
from storage.database import Database
from storage.generations import latest
from storage.records import ASKED_FOR, State, UrlRow

_TASKS_KEPT = 100_000  # The rest wait in the store until they reach the head of their host.
_LEADS_KEPT = 20_000
_LOW_WATER, _REFILL = 50, 500


class Feeder:
    """Call one method at a time, and none while visits are being recorded."""

    def __init__(
        self,
        db: Database,
        frontier: Frontier,
        hosts: Hosts,
        busy: dict[int, Task],
        boost: Callable[[str], float],
    ) -> None:
        self.boost = boost
        self.coverage: float | None = None
        self.ranked_seq = -1  # The priorities and the coverage are as of this clock reading.
        self._db, self._frontier, self._hosts, self._busy = db, frontier, hosts, busy
        self._generation = 0
        self._host_share: list[float] = []
        self._unranked: deque[tuple[int, Lead]] = deque(maxlen=_LEADS_KEPT)

    def absorb(self, recorded: Recorded, tasks: dict[int, Task]) -> None:
        """Queue what the visits of `tasks` have found, and pass their scores on at once."""
        self.reflect(recorded.rows)
        for lead in recorded.leads:
            self._unranked.append((recorded.seq, lead))
            task = tasks[lead.id]
            amount = self._passed_on(lead, 0.0 if task.revisit else task.score)
            self._frontier.credit(lead.targets, amount)

    def reflect(self, rows: Iterable[UrlRow]) -> None:
        """Bring the queue in line with rows that have just been written."""
        waiting = self._frontier.tasks
        for row in rows:
            if row.state is State.QUEUED:
                if row.id not in waiting and len(waiting) < 2 * _TASKS_KEPT:
                    self._add_new(row.id, row.url)
            elif row.due_at is None:
                self._frontier.discard(row.id)
            elif row.due_at == ASKED_FOR:
                self._add(Task(row.id, row.url, origin_of(row.url), asked_for=True, revisit=True))

    async def follow_priorities(self, *, again: bool = False) -> None:
        """Take up the ranker's latest heads, if they are new or are wanted `again`."""
        if not await latest(self._db, "queue", after=0 if again else self._generation):
            return
        async with self._db.snapshot():
            heads = await latest(self._db, "queue")
            assert heads, "a generation goes only when the next one comes"
            columns = [(await heads.read(name)).tolist() for name in ("ids", "scores", "hosts")]
            self._host_share = (await heads.read("host_share")).tolist()
            ids, scores = columns[0], dict(zip(*columns[:2], strict=True))
            self._replay_since(heads.summary["seq"], scores)
            wanted = [id for id, host in zip(ids, columns[2], strict=True) if self._wants(id, host)]
            for id, url in await queue.still_queued(self._db, wanted):
                self._add_new(id, url)
        self._generation, self.coverage = heads.id, heads.summary["coverage"]
        self.ranked_seq = heads.summary["seq"]
        self._rescore(scores, known_size=heads.summary["size"])

    async def refill(self) -> None:
        """Top up the hosts that are running out of new URLs."""
        busy = Counter(task.origin for task in self._busy.values() if not task.revisit)
        for host_id, origin, count in await queue.queued_by_host(self._db):
            in_memory = self._frontier.waiting[origin, False]
            if self._hosts.is_ours(origin) and in_memory < min(count - busy[origin], _LOW_WATER):
                for id, url in await queue.first_queued(self._db, host_id, _REFILL + busy[origin]):
                    if id not in self._frontier.tasks:
                        self._add_new(id, url)

    async def take_due(self, now: float, *, revisits: bool) -> None:
        per_host = min(max(_TASKS_KEPT // (2 * len(self._frontier.hosts) + 1), 20), _REFILL)
        for due in await queue.most_due(self._db, now, revisits=revisits, per_host=per_host):
            task = Task(due.id, due.url, origin_of(due.url), due.urgency, worked=bool(due.worked))
            if due.asked_for:
                known = self._frontier.tasks.get(due.id)
                task.asked_for, task.revisit = True, bool(due.visited)
                task.score = known.score if known else max(self._host_share, default=1.0)
            else:
                # An outside link's first check shares the revisits' part of the requests.
                task.revisit, task.boost = True, self.boost(due.url)
                if due.worked:
                    task.etag, task.last_modified = due.etag, due.last_modified
            self._add(task)

    def _wants(self, id: int, host_id: int) -> bool:
        is_known = id in self._frontier.tasks or id in self._busy
        return not is_known and self._hosts.is_ours_by_id(host_id)

    def _add_new(self, id: int, url: str) -> None:
        is_bfs = self._hosts.settings.crawl.order == "bfs"
        self._add(Task(id, url, origin_of(url), 1 / (id + 1) if is_bfs else 0.0, self.boost(url)))

    def _add(self, task: Task) -> None:
        if task.id not in self._busy and self._hosts.is_ours(task.origin):
            task.origin = self._hosts.get(task.origin).origin  # One string for all its tasks.
            self._frontier.add(task)

    def _passed_on(self, lead: Lead, score: float) -> float:
        """What a page with this score gives to each of its links."""
        settings = self._hosts.settings
        if settings.crawl.order in ("bfs", "indegree"):
            return float(settings.crawl.order == "indegree")
        if lead.is_redirect or settings.crawl.order == "opic":
            return score / max(len(lead.targets), 1)
        shares = self._host_share
        share = shares[lead.host_id] if lead.host_id < len(shares) else max(shares, default=0.0)
        return settings.priority.alpha * (score + share) / max(len(lead.targets), 1)

    def _replay_since(self, seq: int, scores: dict[int, float]) -> None:
        """Add what the pages that the ranker has not yet seen have passed on."""
        while self._unranked and self._unranked[0][0] <= seq:
            self._unranked.popleft()
        for _, lead in self._unranked:
            amount = self._passed_on(lead, scores.get(lead.id, 0.0))
            for target in lead.targets:
                scores[target] = scores.get(target, 0.0) + amount

    def _rescore(self, scores: dict[int, float], known_size: int) -> None:
        tasks = list(self._frontier.tasks.values())
        if len(tasks) > _TASKS_KEPT:
            tasks = [
                t for t in tasks if t.id in scores or t.id >= known_size or t.revisit or t.asked_for
            ]
        if self._hosts.settings.crawl.order != "bfs":
            for task in (*tasks, *self._busy.values()):
                if not task.revisit:
                    task.score = scores.get(task.id, 0.0)
        self._frontier.replace(tasks)
