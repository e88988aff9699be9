"""One run of the engine, from taking the lock to the last ranks: signals, budgets, heartbeats."""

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

from frontrank import feature_list
from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.common.logs import log
from frontrank.common.timing import Timer
from frontrank.config.settings import Settings
from frontrank.crawler.engine.engine import Engine, Mode
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.scheduler import STALLED_AFTER
from frontrank.queries.advice import seed_problems
from frontrank.queries.scope import Given, with_remembered_scope
from frontrank.service.children import Child
from frontrank.service.launching import JOBS, RANKER
from frontrank.service.startup import check_settings, prepare, take_scope
from frontrank.service.systemd import report_to_systemd
from frontrank.storage.database import Database
from frontrank.storage.engines import EngineReport, delete_reports_before, save_report
from frontrank.storage.errors import StoreError, StoreUnavailable
from frontrank.storage.meta import read_clock

INTERRUPTED, FINISHED = "interrupted", "nothing is left to fetch now"
_ONLY_HOSTS_DOWN = "what is left is on hosts that are down"
_HEARTBEAT, _IDLE_HEARTBEAT = 0.5, 2.0
_SEEDS_TRIED_AFTER = 5.0
_LAST_WRITE = 4.0  # Seconds more for the store, which another program may have locked.
# Seconds from a signal until open requests are dropped, and until all must be done.
_GRACE = {signal.SIGINT: (0.7, 1.3), signal.SIGTERM: (10.0, 20.0)}


@dataclass(frozen=True)
class RunOptions:
    """What `crawl` or `serve` gives to a run."""

    load: Callable[[], Settings]  # Called again on SIGHUP.
    given: Given
    serving: bool = False
    on_heartbeat: Callable[["Run"], Coroutine[Any, Any, None]] | None = None
    check: Callable[[Settings], None] = check_settings  # Raises if reloaded settings are bad.
    more_children: Callable[[Settings], list[Child]] = lambda _: []


class Run:
    """The supervisor: it turns the engine's loop, and keeps the child processes alive."""

    engine: Engine

    def __init__(self, db: Database, options: RunOptions) -> None:
        self.db, self._options = db, options
        machine, pid = socket.gethostname(), os.getpid()
        command = "serve" if options.serving else "crawl"
        self.report = EngineReport(f"{machine}:{pid}", command, machine, pid, time.time())
        self._ending: str | None = None
        self._drop_requests_at = self._be_done_at = math.inf
        self._deadline = asyncio.timeout(None)
        self._wants_reload = False
        self._children: list[Child] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._heartbeats = Timer(max_share=0.05, max_period=_IDLE_HEARTBEAT)
        self._first_seq = self._requests_at_heartbeat = 0

    async def until_it_ends(self, settings: Settings) -> None:
        """Prepare the store, start the children, crawl, and wait for the last ranks."""
        registry = await prepare(self.db, settings, self._options.given)
        self._first_seq, serving = (await read_clock(self.db)).seq, self._options.serving
        mode: Mode = "serve" if serving else settings.crawl.revisit or "finish"
        self.engine = engine = Engine(registry, self._spawn, name=self.report.name, mode=mode)
        if mode in ("due", "all"):
            planner = await Planner.load(self.db, engine.settings, engine.url_filter.policy)
            await planner.replan(self.db, time.time())
        await delete_reports_before(self.db, time.time() - 86400)
        try:
            async with self._deadline:
                self._listen_for_signals()
                for name, module in ("ranker", RANKER), ("job runner", JOBS):
                    self._children.append(Child(name, module, engine.settings, serving))
                self._children += self._options.more_children(engine.settings)
                await self._crawl()
                await self._wait_for_last_ranks()
                self.report.ended = self._ending
                await self._heartbeat()
        except StoreUnavailable as error:  # Until the last writes, the engine waits for the store.
            raise JobError(f"{error} What was not stored will be fetched again.") from None
        except TimeoutError:
            if not self._deadline.expired():
                raise
            raise JobError(
                f"{self.db.name} could not be written to in time, as when another program holds "
                "its lock. What was not stored will be fetched again."
            ) from None
        finally:
            for child in self._children:
                await child.finish(0)

    def stop(self, why: str, grace: tuple[float, float] = (math.inf, math.inf)) -> None:
        """Start no more requests.

        `grace` gives the seconds until open requests are dropped, and until all must be done.
        """
        now, self._ending = time.monotonic(), self._ending or why
        self._drop_requests_at = min(self._drop_requests_at, now + grace[0])
        if now + grace[1] < self._be_done_at:
            self._be_done_at = now + grace[1]
            self._deadline.reschedule(asyncio.get_running_loop().time() + grace[1] + _LAST_WRITE)
        self.engine.scheduler.halted_for.add("stopping")
        self.engine.wake.set()

    async def _crawl(self) -> None:
        engine = self.engine
        async with engine.visitor, AsyncExitStack() as stack:
            if self._options.serving and not engine.settings.serve.fetch:
                lending = feature_list.load(feature_list.LENDER)(engine, self._spawn).listening()
                self.report.lender = await stack.enter_async_context(lending)
            else:
                self._spawn(engine.downloader.keep_fetching(self._spawn))
            if self._options.serving:  # `crawl` does this in its summary.
                self._spawn(self._warn_about_seeds())
            self._spawn(report_to_systemd())
            try:
                while not await self._is_over():
                    await engine.wait_for_outcomes()
            finally:
                engine.scheduler.halted_for.add("stopping")
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
        await engine.close()

    async def _is_over(self) -> bool:
        """Take one turn. Once the run is ending, what is under way is seen through."""
        engine = self.engine
        await engine.step()
        try:
            await self._housekeeping()
            if not (self._options.serving or self._ending) and (why := await self._reason_to_end()):
                self.stop(why)
        except StoreUnavailable as error:
            engine.pause_for(error)
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            if not task.cancelled():
                task.result()  # A site's fault is an outcome. An exception is our bug.
        return bool(self._ending) and (
            not engine.has_unfinished_requests or time.monotonic() >= self._drop_requests_at
        )

    async def _housekeeping(self) -> None:
        """Restart children, reload the settings if asked to, and write the heartbeat."""
        for child in self._children:
            child.keep_alive()
        if self._wants_reload and not self._ending:
            self._wants_reload = False
            try:
                await self._reload()
            except StoreUnavailable:
                self._wants_reload = True  # Or it would stay half done.
                raise
        is_active = self.report.speed >= 0.1 or self.engine.scheduler.busy
        is_idle = self._options.serving and not is_active
        await self._heartbeat_every(_IDLE_HEARTBEAT if is_idle else _HEARTBEAT)

    async def _warn_about_seeds(self) -> None:
        await asyncio.sleep(_SEEDS_TRIED_AFTER)
        with suppress(StoreUnavailable):
            for problem in (await seed_problems(self.db))[:10]:
                log.warning("%s", problem)

    async def _reason_to_end(self) -> str | None:
        """Return why `crawl` should end now, or None if it should go on."""
        engine, budgets = self.engine, self.engine.settings.crawl
        coverage = engine.feeder.coverage if engine.feeder.ranked_seq >= self._first_seq else None
        if budgets.max_pages and not engine.budget.has_capacity:
            return "--max-pages is reached"
        if budgets.max_time is not None and time.time() - self.report.started_at > budgets.max_time:
            self.stop("--max-time is reached", (_GRACE[signal.SIGINT][0], math.inf))
        elif budgets.until_coverage and (coverage or 0) >= budgets.until_coverage:
            return "--until-coverage is reached"
        if self._ending or await engine.has_work():
            return None
        return _ONLY_HOSTS_DOWN if engine.waits_for_hosts_that_are_down else FINISHED

    async def _wait_for_last_ranks(self) -> None:
        finishing = asyncio.ensure_future(self._finish_children())
        while not finishing.done() and time.monotonic() < self._be_done_at:
            await asyncio.wait([finishing], timeout=0.05)
            with suppress(StoreUnavailable):
                await self._heartbeat_every(_IDLE_HEARTBEAT)
        if not finishing.done():
            finishing.cancel()
            await asyncio.wait([finishing])
            log.info("There was no time for fresh ranks. The next run will publish them.")
        elif not finishing.result():
            log.warning("The ranker failed, so the ranks may be old. Run the crawl again.")

    async def _finish_children(self) -> bool:
        """Let the ranker finish and then the jobs, which need its ranks. Return whether it did."""
        ranker, *others = self._children
        others[0].wake()  # The job runner can catch up with the last pages meanwhile.
        has_ranked = await ranker.finish(math.inf)
        await asyncio.gather(*(child.finish(math.inf) for child in others))
        return has_ranked

    async def _reload(self) -> None:
        """Read the settings again and restart the children, or keep the old after any error."""
        try:
            self._options.check(settings := self._options.load())
            given = self._options.given._replace(reset=False)
            scoped = await with_remembered_scope(self.db, settings, given)
            whole = scoped.settings.model_copy(update={"db": self.engine.settings.db})
            await self.engine.reconfigure(whole)
        except StoreError:
            raise
        except Exception as error:  # Whatever is wrong with new settings, the old ones still work.
            is_foreseen = isinstance(error, ConfigError | UsageError)
            self.report.config_error = str(error) if is_foreseen else repr(error)
            log.error("The old settings stay: %s", self.report.config_error)
            return
        await take_scope(self.engine.registry, scoped, named=())
        for child in self._children:
            await child.replace(whole)
        self.report.config_error = None
        log.info("The settings were read again.")

    async def _heartbeat_every(self, seconds: float) -> None:
        if self._heartbeats.is_new_or_due(seconds):
            self._heartbeats.start()
            try:
                await self._heartbeat()
            finally:
                self._heartbeats.done()

    async def _heartbeat(self) -> None:
        """Store the engine's report on itself, from which `status` and the metrics are made."""
        engine, report, now = self.engine, self.report, time.time()
        count, since = engine.outcomes.total(), now - (report.beat_at or report.started_at)
        weight = min(since / 3, 1)  # So that the speed is that of the last few seconds.
        lately = (count - self._requests_at_heartbeat) / max(since, 1e-3)
        report.speed += (lately - report.speed) * (weight if self._requests_at_heartbeat else 1)
        report.beat_at, self._requests_at_heartbeat = now, count
        report.requests, report.in_flight = dict(engine.outcomes), len(engine.scheduler.open)
        report.restarts = {child.name: child.restarts for child in self._children}
        report.restarts["parser"] = engine.visitor.parser.restarts
        hosts = engine.frontier.hosts.values()
        report.slowed = {host.origin: host.gap for host in hosts if host.slowdown > host.delay}
        silences = {h.origin: time.monotonic() - h.silent_since for h in hosts if h.silent_since}
        report.silent = {origin: s for origin, s in silences.items() if s >= STALLED_AFTER}
        report.failing = {child.name: child.failure for child in self._children if child.failure}
        if problem := engine.visitor.archive_problem:
            report.failing["WARC writer"] = problem
        if self._options.serving:
            report.requests_per_day = engine.settings.serve.requests_per_day
        await save_report(self.db, report)
        if self._options.on_heartbeat and not report.ended:
            await self._options.on_heartbeat(self)

    def _listen_for_signals(self) -> None:
        loop = asyncio.get_running_loop()
        for number, grace in _GRACE.items():
            why = INTERRUPTED if number == signal.SIGINT else "it was asked to stop"
            loop.add_signal_handler(number, self.stop, why, grace)
        if self._options.serving:
            loop.add_signal_handler(signal.SIGHUP, setattr, self, "_wants_reload", True)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # See `frontrank.__main__`.

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(asyncio.create_task(work))
