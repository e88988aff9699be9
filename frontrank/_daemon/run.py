"""One run of the engine, from taking the lock to the last ranks: signals, budgets, beats."""

import asyncio
import math
import os
import signal
import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any

from config.errors import ConfigError
from config.settings import Settings
from crawler.engine.engine import Engine
from crawler.engine.periodic import PeriodicJob
from crawler.errors import CrawlError
from frontrank._daemon.children import JOBS, RANKER, Child
from frontrank._daemon.lender import Lender
from frontrank._daemon.startup import check_settings, prepare, take_scope
from frontrank._errors import JobError, UsageError
from frontrank._logs import log
from frontrank._queries.scope import Given, with_remembered_scope
from frontrank._queries.seeds import seed_problems
from storage.database import Database
from storage.engines import EngineReport, forget_reports_before, save_report
from storage.errors import StoreUnavailable
from storage.meta import read_clock

INTERRUPTED, FINISHED = "interrupted", "nothing is left to fetch now"
_BEAT = 0.5
# Seconds from a signal until open requests are dropped, and until all must be done.
_GRACE = {signal.SIGINT: (0.7, 1.3), signal.SIGTERM: (10.0, 25.0)}


@dataclass(frozen=True)
class Job:
    load: Callable[[], Settings]  # Called again on SIGHUP.
    given: Given
    serving: bool = False
    on_beat: Callable[["Run"], Coroutine[Any, Any, None]] | None = None
    check: Callable[[Settings], None] = check_settings
    more_children: Callable[[Settings], list[Child]] = lambda _: []


class Run:
    engine: Engine

    def __init__(self, db: Database, job: Job) -> None:
        self.db, self._job = db, job
        machine, pid = socket.gethostname(), os.getpid()
        command = "serve" if job.serving else "crawl"
        self.report = EngineReport(f"{machine}:{pid}", command, machine, pid, time.time())
        self._ending: str | None = None
        self._drop_requests_at = self._be_done_at = math.inf
        self._wants_reload = False
        self._children: list[Child] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._fault: BaseException | None = None
        self._beating, self._seed_check = PeriodicJob(0.05, longest_rest=4 * _BEAT), PeriodicJob(1)
        self._first_seq = self._beaten_at_count = 0

    async def until_it_ends(self, settings: Settings) -> None:
        registry = await prepare(self.db, settings, self._job.given)
        self._first_seq = (await read_clock(self.db)).seq
        self.engine = engine = Engine(
            registry, self._spawn, name=self.report.name, serving=self._job.serving
        )
        await forget_reports_before(self.db, time.time() - 86400)
        self._listen_for_signals()
        try:
            self._children = [
                Child(name, module, engine.settings, self._job.serving)
                for name, module in (("ranker", RANKER), ("jobs", JOBS))
            ]
            self._children += self._job.more_children(engine.settings)
            async with engine.visitor, AsyncExitStack() as stack:
                if not engine.dispatcher.fetches_itself:
                    lending = Lender(engine, self._spawn).listening()
                    self.report.lender = await stack.enter_async_context(lending)
                try:
                    await self._loop()
                    await self._drain()
                finally:
                    await self._cancel_tasks()
            await self._last_write(engine.store_outcomes)
            if engine.leases:
                await self._last_write(engine.leases.give_all_up)
            await self._wait_for_last_ranks()
        finally:
            for child in self._children:
                await child.finish(0)
        self.report.ended = self._ending
        await self._last_write(self._beat)

    def stop(self, why: str, grace: tuple[float, float] = (math.inf, math.inf)) -> None:
        now, self._ending = time.monotonic(), self._ending or why
        self._drop_requests_at = min(self._drop_requests_at, now + grace[0])
        self._be_done_at = min(self._be_done_at, now + grace[1])
        self.engine.dispatcher.halted_for.add("stopping")
        self.engine.wake.set()

    async def _loop(self) -> None:
        engine = self.engine
        while True:
            await engine.step()
            try:
                await self._housekeeping()
                if not self._job.serving and (why := await self._reason_to_end()):
                    self.stop(why)
            except StoreUnavailable as error:
                engine.pause_for(error)
            if self._fault:
                raise self._fault
            if self._ending:
                return
            await engine.rest()

    async def _housekeeping(self) -> None:
        for child in self._children:
            child.keep_alive()
        if self._job.serving and self._seed_check.version < 0 and self._seed_check.is_due(5):
            with self._seed_check.doing():  # `crawl` tells of them at its end.
                for problem in (await seed_problems(self.db))[:10]:
                    log.warning("%s", problem)
        if self._wants_reload:
            self._wants_reload = False
            try:
                await self._reload()
            except StoreUnavailable:
                self._wants_reload = True  # Or it would stay half done.
                raise
        if self._beating.version < 0 or self._beating.is_due(_BEAT):
            with self._beating.doing():
                await self._beat()

    async def _reason_to_end(self) -> str | None:
        engine, budgets = self.engine, self.engine.settings.crawl
        coverage = engine.feeder.coverage if engine.feeder.ranked_seq >= self._first_seq else None
        if budgets.max_pages and engine.dispatcher.started >= budgets.max_pages:
            return "--max-pages is reached"
        if budgets.max_time is not None and time.time() - self.report.started_at > budgets.max_time:
            self.stop("--max-time is reached", (_GRACE[signal.SIGINT][0], math.inf))
        elif budgets.until_coverage and (coverage or 0) >= budgets.until_coverage:
            return "--until-coverage is reached"
        return None if self._ending or await engine.has_work() else FINISHED

    async def _drain(self) -> None:
        dispatcher = self.engine.dispatcher
        while (
            dispatcher.fetching + dispatcher.judging and time.monotonic() < self._drop_requests_at
        ):
            if self._fault:
                raise self._fault
            await asyncio.sleep(0.01)
            with suppress(StoreUnavailable):
                await self.engine.store_outcomes()

    async def _last_write(self, write: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await write()
        except StoreUnavailable as error:
            raise JobError(f"{error} What was not stored will be fetched again.") from None

    async def _wait_for_last_ranks(self) -> None:
        finishing = asyncio.ensure_future(self._finish_children())
        while not finishing.done() and time.monotonic() < self._be_done_at:
            await asyncio.wait([finishing], timeout=0.05)
            if self._beating.is_due(4 * _BEAT):
                with self._beating.doing(), suppress(StoreUnavailable):
                    await self._beat()
        if not finishing.done():
            finishing.cancel()
            await asyncio.wait([finishing])
            log.info("There was no time for fresh ranks. The next run will publish them.")
        elif not finishing.result():
            log.warning("The ranker failed, so the ranks may be old. Run the crawl again.")

    async def _finish_children(self) -> bool:
        """One after the other, since the jobs work from the last ranks. Tell if those came."""
        ranker, *others = self._children
        has_ranked = await ranker.finish(math.inf)
        await asyncio.gather(*(child.finish(math.inf) for child in others))
        return has_ranked

    async def _reload(self) -> None:
        try:
            self._job.check(settings := self._job.load())
            given = self._job.given._replace(reset=False)
            scoped = await with_remembered_scope(self.db, settings, given)
            whole = scoped.settings.model_copy(update={"db": self.engine.settings.db})
            await self.engine.reconfigure(whole)
        except (ConfigError, CrawlError, UsageError) as error:
            self.report.config_error = str(error)
            log.error("The old settings stay: %s", error)
            return
        await take_scope(self.engine.registry, scoped, named=())
        for child in self._children:
            await child.replace(whole)
        self.report.config_error = None
        log.info("The settings were read again.")

    async def _beat(self) -> None:
        engine, report, now = self.engine, self.report, time.time()
        count, since = engine.outcomes.total(), now - (report.beat_at or report.started_at)
        weight = min(since / 3, 1)  # So that the speed is that of the last few seconds.
        lately = (count - self._beaten_at_count) / max(since, 1e-3)
        report.speed += (lately - report.speed) * (weight if self._beaten_at_count else 1)
        report.beat_at, self._beaten_at_count = now, count
        report.requests, report.in_flight = dict(engine.outcomes), engine.dispatcher.fetching
        report.restarts = {child.name: child.restarts for child in self._children}
        report.restarts["parser"] = engine.visitor.parser_restarts
        hosts = engine.frontier.hosts.values()
        report.slowed = {host.origin: host.gap for host in hosts if host.slowdown > host.delay}
        await save_report(self.db, report)
        if self._job.on_beat and not report.ended:
            await self._job.on_beat(self)

    def _listen_for_signals(self) -> None:
        loop = asyncio.get_running_loop()
        for number, grace in _GRACE.items():
            why = INTERRUPTED if number == signal.SIGINT else "it was asked to stop"
            loop.add_signal_handler(number, self.stop, why, grace)
        if self._job.serving:
            loop.add_signal_handler(signal.SIGHUP, setattr, self, "_wants_reload", True)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)

    def _reap(self, task: asyncio.Task[None]) -> None:
        """A site's faults are outcomes. An exception is our own bug, and ends the run."""
        self._tasks.discard(task)
        if not task.cancelled() and (fault := task.exception()):
            self._fault = self._fault or fault

    async def _cancel_tasks(self) -> None:
        self.engine.dispatcher.halted_for.add("stopping")
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
