"""Fetching and classifying, side by side. Each request has a task of its own."""

import asyncio
import time
from collections.abc import Callable

from frontrank.common.timing import Spawn
from frontrank.crawler.engine.scheduler import Outcome, Scheduler
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.http.messages import Response
from frontrank.crawler.visitor import Visitor
from frontrank.storage.errors import LeaseLost
from frontrank.storage.records import Visit


class Downloader:
    def __init__(self, scheduler: Scheduler, visitor: Visitor) -> None:
        self.batch_size = 1  # So many outcomes wake the loop.
        self._scheduler, self._hosts, self._visitor = scheduler, scheduler.hosts, visitor
        self._deadlines: dict[Task, asyncio.Timeout] = {}

    async def keep_fetching(self, spawn: Spawn) -> None:
        """Start each request as soon as the scheduler allows it."""
        while True:
            spawn(self._visit(await self._scheduler.next()))

    def abandon(self, task: Task) -> None:
        """Cancel a task's request, which puts the task back into the queue."""
        if (deadline := self._deadlines.get(task)) and not deadline.expired():
            deadline.reschedule(0)

    async def classify(
        self,
        task: Task,
        response: Response,
        started: float,
        amend: Callable[[Visit], None] | None = None,
    ) -> None:
        """Turn a response into an outcome. `amend` may change the visit first.

        A 200 frees its host before the page is parsed. Any other status may tell us to slow down,
        so the host stays busy until that is known.
        """
        scheduler = self._scheduler
        scheduler.note_parsing(+1)
        if is_ok := response.status == 200:
            scheduler.release(task)
        try:
            visit = await self._visitor.judge(response)
        except LeaseLost:
            scheduler.put_back(task)
        else:
            if amend:
                amend(visit)
            self._hosts.url_filter.learn_action(visit)
            now = time.monotonic()
            self._hosts.get(task.origin).learn_from(visit, now)
            scheduler.outcomes.append(Outcome(task, visit, started, now))
            if len(scheduler.outcomes) >= self.batch_size:
                scheduler.wake.set()
        scheduler.note_parsing(-1)
        if not is_ok:
            scheduler.release(task)

    async def _visit(self, task: Task) -> None:
        # A busy loop gets here some time after `take`, and the host's delay counts from here.
        started = time.monotonic()
        self._hosts.get(task.origin).started(started)
        try:
            async with asyncio.timeout(None) as self._deadlines[task]:
                response = await self._visitor.fetch(
                    task.url, etag=task.etag, last_modified=task.last_modified
                )
        except (LeaseLost, TimeoutError):
            self._scheduler.put_back(task)
            self._scheduler.release(task)
            return
        finally:
            del self._deadlines[task]
        await self.classify(task, response, started)
