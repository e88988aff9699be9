"""The engine's loop.

    take ──────► fetch ─► classify ──► review ──────► commit ──► enqueue
    scheduler    downloader            outage monitor  recorder   feeder

The first three stages run concurrently, with one task for each request. The others run one after
another in `Engine.step`, on the batch of outcomes that has gathered since the last step.
"""

import asyncio
import math
import time
from contextlib import suppress
from typing import Literal

from frontrank.common.logs import log
from frontrank.common.timing import Spawn, wait_for_event
from frontrank.config.settings import Settings
from frontrank.crawler.engine.admission import apply_changed_rules, readmit
from frontrank.crawler.engine.credentials import CredentialSync
from frontrank.crawler.engine.downloader import Downloader
from frontrank.crawler.engine.feeder import Feeder
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.leases import HostLeases
from frontrank.crawler.engine.outages.monitor import OutageMonitor
from frontrank.crawler.engine.plan.budget import Budget, DailyBudget
from frontrank.crawler.engine.recorder import record
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.scheduler import Scheduler
from frontrank.crawler.engine.site_files import SiteFiles
from frontrank.crawler.engine.upkeep import LONGEST_BATCH, Upkeep
from frontrank.crawler.frontier.politeness import PAUSED
from frontrank.crawler.frontier.queue import Frontier
from frontrank.crawler.lifecycle.breaker import Phase
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.visitor import Transport, Visitor
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.plan import queue
from frontrank.storage.plan.revisits import Revisits

Mode = Literal["finish", "due", "all", "serve"]  # `crawl`, with --revisit due or all, and `serve`.
# The seconds that `crawl` waits for a retry, for a host that is down, and for a throttled one.
_RETRY_WORTH_WAITING_FOR = 5.0
_OUTAGE_WORTH_WAITING_FOR = 12.0
_HOST_WORTH_WAITING_FOR = 60.0
_NO_STORE = "the store is unavailable"


class Engine:
    """Connects the stages. Its caller alternates between `step` and `wait_for_outcomes`."""

    def __init__(
        self,
        registry: Registry,
        spawn: Spawn,
        *,
        name: str,
        mode: Mode,
        transport: Transport | None = None,
    ) -> None:
        self.registry = registry
        self.db = db = registry.db
        self.url_filter = url_filter = registry.url_filter
        self.mode = mode
        self.started_at = time.time()
        settings = self.settings
        self.budget = (
            DailyBudget(db, settings.serve.requests_per_day)
            if mode == "serve"
            else Budget(settings.crawl.max_pages or math.inf)
        )
        self.frontier = Frontier(settings.recrawl.share)
        self.hosts = hosts = Hosts(self.frontier, url_filter)
        self.visitor = visitor = Visitor(
            settings,
            url_filter.policy,
            hosts.wait_turn,
            url_filter.robots_allow,
            hosts.connection,
            transport,
        )
        self.site_files = SiteFiles(registry, hosts, visitor, spawn)
        self.feeder = Feeder(db, hosts, self.budget)
        self.scheduler = scheduler = Scheduler(hosts, self.site_files, self.feeder)
        self.downloader = Downloader(scheduler, visitor)
        self.monitor = OutageMonitor(registry, scheduler, visitor, spawn)
        self.outcomes, self.wake = self.monitor.requests, scheduler.wake
        self._credentials = CredentialSync(registry, visitor)
        is_shared = db.dialect == "postgres"
        self.leases = HostLeases(db, hosts, scheduler.busy, name) if is_shared else None
        registry.leases = self.leases
        self._upkeep = Upkeep(
            registry, hosts, self.feeder, self.site_files, is_serving=mode == "serve"
        )
        self._waited_since: dict[tuple[str, float | None], float] = {}  # For each host's outage.

    async def step(self) -> None:
        """Run the stages once. If the store cannot be written to, pause the requests."""
        try:
            await self.monitor.review()
            await self._commit()
            await self._refill()
            self.monitor.start_canaries(is_serving=self.mode == "serve")
        except StoreUnavailable as error:
            self.pause_for(error)
        else:
            await self._end_pause_if_writable()

    async def _commit(self) -> None:
        """Store the accepted visits, and queue the URLs that they found.

        What a stage has handed on is cleared only once it is stored, since the store may fail.
        """
        self.site_files.expire(await self._credentials.sync())
        registry, scheduler, feeder = self.registry, self.scheduler, self.feeder
        if accepted := self.monitor.accepted:
            visits, now = [outcome.visit for outcome in accepted], time.time()
            for visit in visits:
                visit.at = min(visit.at, now)  # The clock may have gone back.
            planned = {task.id for task, *_ in accepted if task.revisit and not task.asked_for}
            recorded = await record(registry, visits, planned)
            self.monitor.accepted = []
            feeder.absorb(recorded, scheduler.settle([outcome.task.id for outcome in accepted]))
        feeder.update_queue(await self.monitor.store_corrections())
        if refused := list(scheduler.refused):
            rows = await readmit(registry, refused)
            scheduler.settle(refused)
            feeder.update_queue(rows)
        await self.hosts.save_states(self.db)

    async def _refill(self) -> None:
        """Renew the leases and the budget, follow commands, and queue what has become due."""
        if self.leases and await self.leases.renew(self.revisits()):
            self._upkeep.start_over()
        if await self._upkeep.run_due(self.revisits()):
            self.monitor.probe_soon()
        if isinstance(budget := self.budget, DailyBudget):
            per_day, had_capacity = self.settings.serve.requests_per_day, budget.has_capacity
            has_work = bool(per_day and self.frontier.tasks)
            hurry = has_work and await self._is_someone_waiting()
            await budget.renew(per_day, has_work=has_work, hurry=hurry)
            if budget.has_capacity and not had_capacity:
                self.hosts.freed.set()
        for task in self.scheduler.stalled():
            self.downloader.abandon(task)

    async def wait_for_outcomes(self) -> None:
        """Wait until a batch of outcomes is ready, or for a fraction of a second."""
        if _NO_STORE in self.scheduler.halted_for:
            await asyncio.sleep(LONGEST_BATCH)
        is_low = len(self.frontier.tasks) < self.settings.crawl.concurrency + self._batch_size()
        self.downloader.batch_size = 1 if is_low else self._batch_size()
        seconds = LONGEST_BATCH if self.mode == "serve" or self.scheduler.open else 0.05
        may_start = self.budget.has_capacity and not self.scheduler.halted_for
        if self.feeder.pace.is_holding and self.frontier.tasks and may_start:
            self.downloader.batch_size = 1
            seconds = 0.005  # The queue waits for the ranker, so look for new priorities often.
            self.hosts.freed.set()
        await wait_for_event(self.wake, seconds)
        self.wake.clear()

    async def close(self) -> None:
        """Store what is left, and give back the budget and the leases. No task may be running."""
        await self.monitor.review()
        await self._commit()
        await self._upkeep.count_requests()
        if isinstance(self.budget, DailyBudget):
            await self.budget.close()
        if self.leases:
            await self.leases.give_up()

    @property
    def has_unfinished_requests(self) -> bool:
        """Whether a request is in flight, or a response is being parsed or held for a canary."""
        scheduler = self.scheduler
        is_uncommitted = bool(scheduler.busy) and _NO_STORE not in scheduler.halted_for
        return bool(scheduler.open or scheduler.unparsed or is_uncommitted)

    @property
    def waits_for_hosts_that_are_down(self) -> bool:
        return not self.frontier.waiting_origins().isdisjoint(self.hosts.troubled)

    @property
    def settings(self) -> Settings:
        return self.url_filter.settings

    def revisits(self) -> Revisits:
        """Return which of the URLs that have been visited this run wants again."""
        match self.mode:
            case "serve":
                return Revisits(time.time())
            case "due" | "all":
                due_by = self.started_at if self.mode == "due" else math.inf
                crawl = self.settings.crawl
                needs_hints = self.mode == "due" or bool(crawl.max_pages or crawl.max_time)
                return Revisits(due_by, self.started_at, needs_hints)
        return Revisits()

    def pause_for(self, error: StoreUnavailable) -> None:
        """Start no request until the store can be written to again."""
        if _NO_STORE not in self.scheduler.halted_for:
            log.error("Paused: %s The crawl goes on by itself once it can write.", error)
        self.scheduler.halted_for.add(_NO_STORE)

    async def reconfigure(self, settings: Settings) -> None:
        """Apply new settings. If one is wrong, raise before anything has changed."""
        policy = Policy(settings, self.url_filter.platforms, self.url_filter.learner.rules)
        await self.visitor.reconfigure(settings, policy)
        self.url_filter.settings = settings
        self.url_filter.policy = policy
        self.frontier.revisit_share = settings.recrawl.share
        self.registry.ids.clear()
        await apply_changed_rules(self.registry)
        self._upkeep.start_over()

    async def has_work(self) -> bool:
        """Return whether `crawl` should go on. It waits for retries and hosts, but not for long."""
        if self._has_work_in_memory():
            return True
        now = time.time()
        await self._upkeep.look_for_work(self.revisits(), at_once=True)
        soon = await queue.retry_is_due_by(self.db, now, now + _RETRY_WORTH_WAITING_FOR)
        others = self.leases and await self.leases.others_have_work(self.revisits())
        return bool(soon or others or self._has_work_in_memory())

    async def is_idle(self) -> bool:
        """Return whether nothing is left to do. Unlike `has_work`, it is safe during a step."""
        soon = await queue.retry_is_due_by(self.db, -1, time.time() + _RETRY_WORTH_WAITING_FOR)
        return not (soon or await queue.queued_by_host(self.db) or self._has_work_in_memory())

    def _has_work_in_memory(self) -> bool:
        is_paused = _NO_STORE in self.scheduler.halted_for
        if self.scheduler.busy or self.url_filter.stale_origins or is_paused:
            return True
        origins = self.frontier.waiting_origins() | self.site_files.origins_at_work()
        return any(map(self._is_worth_waiting_for, filter(self.hosts.is_ours, origins)))

    def _is_worth_waiting_for(self, origin: str) -> bool:
        host, now = self.hosts.get(origin), time.monotonic()
        if PAUSED in host.closed_for:
            return True
        if (state := self.hosts.state(origin)).phase is Phase.DOWN:
            since = self._waited_since.setdefault((origin, state.since), now)
            return now - since < _OUTAGE_WORTH_WAITING_FOR
        return host.next_start - now <= max(_HOST_WORTH_WAITING_FOR, host.delay)

    async def _is_someone_waiting(self) -> bool:
        """Return whether a URL that a user asked for could be requested now."""
        tasks = map(self.frontier.tasks.get, await queue.asked_for(self.db, None, limit=100))
        hosts = (self.hosts.get(task.origin) for task in tasks if task)
        return any(host.per_host and not host.closed_for for host in hosts)

    def _batch_size(self) -> int:
        """Return a size that grows with the run, as one page matters ever less to the order."""
        return min(self.budget.spent // 50, 500)

    async def _end_pause_if_writable(self) -> None:
        if _NO_STORE in self.scheduler.halted_for:
            with suppress(StoreUnavailable):
                async with self.registry.editing():
                    pass
                log.info("The store can be written again, so the crawl goes on.")
                self.scheduler.halted_for.discard(_NO_STORE)
                self.hosts.freed.set()
