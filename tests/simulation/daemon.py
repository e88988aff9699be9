"""The engine, the ranker and the jobs, as tasks of one process."""

import asyncio

from frontrank.crawler.engine.engine import Engine
from frontrank.queries.scope import Given
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.jobs import wanted_jobs
from frontrank.service.startup import prepare


class Daemon:
    """One run of `serve` or `crawl`, which can be killed between any two statements."""

    def __init__(self, db, settings, network, mode="serve", after_step=None):
        network.settings = settings
        network.note_restart()
        self.between_steps = asyncio.Lock()  # Whoever holds it keeps the engine from storing.
        self._db, self._settings = db, settings
        self._publisher = Publisher(db, settings)
        self._ranking, self._has_stepped = asyncio.Lock(), asyncio.Event()
        self._jobs = [make(db, settings) for make in wanted_jobs(settings, serving=True)]
        self._tasks, self._fault = {}, None
        self.running = self._spawn(self._run(network, mode, after_step))

    async def catch_up(self):
        """Have the ranker and every job do all that is left, as at the end of a run."""
        for _ in range(2):  # The jobs work from the ranks, and some of them change the graph.
            async with self._ranking:
                await self._publisher.catch_up(wholly=True)
            for job in self._jobs:
                await job.step()
                await job.finish()

    async def kill(self):
        for task in list(self._tasks):
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.check()

    def check(self):
        if self._fault:
            raise self._fault

    async def _run(self, network, mode, after_step):
        async with self.between_steps:
            registry = await prepare(self._db, self._settings, Given())
        engine = Engine(registry, self._spawn, name="one", mode=mode, transport=network.transport)
        self._spawn(engine.downloader.keep_fetching(self._spawn))
        if self._settings.crawl.order == "rank":
            self._spawn(self._keep_ranking())
        while not self._fault:
            async with self.between_steps:
                await engine.step()
            self._has_stepped.set()
            if after_step:
                await after_step()
            is_spent = not (engine.budget.has_capacity or engine.has_unfinished_requests)
            if mode != "serve" and (is_spent or not await engine.has_work()):
                return
            await engine.wait_for_outcomes()

    async def _keep_ranking(self):
        """Follow each step of the engine, which costs less than to poll as the real ranker does."""
        while await self._has_stepped.wait():
            self._has_stepped.clear()
            async with self._ranking:
                await self._publisher.catch_up()

    def _spawn(self, work):
        self._tasks[task := asyncio.create_task(work)] = work
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task):
        self._tasks.pop(task).close()
        self._fault = self._fault or (None if task.cancelled() else task.exception())
