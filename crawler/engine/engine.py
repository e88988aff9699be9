"""The loop. Requests run side by side; all that reads or writes the store takes its turn here."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

from config.settings import Settings
from crawler.engine.admission import apply_changed_rules, ask_for, outdated, readmit
from crawler.engine.boosts import booster, stored_boosts
from crawler.engine.dispatcher import Dispatcher
from crawler.engine.feeder import Feeder
from crawler.engine.hosts import PAUSED, Hosts, Spawn
from crawler.engine.leases import Leases
from crawler.engine.periodic import PeriodicJob
from crawler.engine.recorder import record
from crawler.engine.registry import Registry
from crawler.engine.site_files import SiteFiles
from crawler.frontier.queue import Frontier
from crawler.log import log
from crawler.policy.policy import Policy
from crawler.visitor import Visitor
from storage import queue
from storage.errors import StoreUnavailable
from storage.hosts import host_at, notable_hosts
from storage.meta import get_meta, read_clock
from storage.traps import all_traps, parked_urls

_LONGEST_BATCH = 0.25  # Seconds, so a crash costs no more than this much work.
_RETRY_WORTH_WAITING_FOR = 5.0
_HOST_WORTH_WAITING_FOR = 60.0
_SAMPLE_TRAPS_EVERY = 600.0
_TRAP_SAMPLE = 3  # After a restart, the first two only teach the guard what is not new.
_NO_STORE = "the store is unavailable"


class Engine:
    def __init__(self, registry: Registry, spawn: Spawn, *, name: str, serving: bool) -> None:
        self.registry, self.db, self.gate = registry, registry.db, registry.gate
        self.outcomes: Counter[str] = Counter()
        self.frontier = frontier = Frontier(self.settings.recrawl.share)
        self.hosts = hosts = Hosts(frontier, self.gate)
        self.visitor = Visitor(
            self.settings, self.gate.policy, hosts.wait_turn, self.gate.robots_allow
        )
        self.site_files = SiteFiles(registry, hosts, self.visitor, spawn)
        self.dispatcher = Dispatcher(
            self.db,
            frontier,
            hosts,
            self.visitor,
            self.site_files,
            spawn,
            on_outcome=self._wake_if_worthwhile,
            serving=serving,
        )
        self.feeder = Feeder(self.db, frontier, hosts, self.dispatcher.busy, self.gate.policy.boost)
        self.leases = (
            Leases(registry, frontier, hosts, self.dispatcher, name, serving=serving)
            if self.db.dialect == "postgres"
            else None
        )
        hosts.on_free = self.dispatcher.pump
        self.wake = asyncio.Event()
        self._serving = serving
        self._orders = PeriodicJob(0.05, longest_rest=1.0)
        self._looking, self._due = PeriodicJob(0.1), PeriodicJob(0.1)
        self._pacing, self._sampling = PeriodicJob(0.01), PeriodicJob(0.01)

    @property
    def settings(self) -> Settings:
        return self.gate.settings

    async def step(self) -> None:
        """Store what has come in, and bring the queue up to date. A full disk only pauses it."""
        halted_for = self.dispatcher.halted_for
        try:
            await self.store_outcomes()
            await self._tend_queue()
        except StoreUnavailable as error:
            self.pause_for(error)
        else:
            if _NO_STORE in halted_for and await self._is_writable():
                log.info("The store can be written again, so the crawl goes on.")
                halted_for.discard(_NO_STORE)
        self.dispatcher.pump()

    def pause_for(self, error: StoreUnavailable) -> None:
        if _NO_STORE not in self.dispatcher.halted_for:
            log.error("Paused: %s The crawl goes on by itself once it can write.", error)
        self.dispatcher.halted_for.add(_NO_STORE)

    async def rest(self) -> None:
        if _NO_STORE in self.dispatcher.halted_for:
            await asyncio.sleep(_LONGEST_BATCH)
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_BATCH if self.dispatcher.busy else 0.05):
                await self.wake.wait()
        self.wake.clear()

    async def store_outcomes(self) -> None:
        dispatcher = self.dispatcher
        if outcomes := dispatcher.done[:]:
            recorded = await record(self.registry, [outcome.visit for outcome in outcomes])
            del dispatcher.done[: len(outcomes)]
            self.outcomes.update(outcome.visit.state.value for outcome in outcomes if outcome.ended)
            self.feeder.absorb(
                recorded, {o.task.id: dispatcher.busy.pop(o.task.id) for o in outcomes}
            )
            dispatcher.pump()
        await self.gate.save_lessons(self.db)
        if refused := dispatcher.refused[:]:
            rows = await readmit(self.registry, refused)
            del dispatcher.refused[: len(refused)]
            for id in refused:
                del dispatcher.busy[id]
            self.feeder.reflect(rows)

    async def reconfigure(self, settings: Settings) -> None:
        """Raises before anything has changed if a setting or a credential is wrong."""
        policy = Policy(settings, self.gate.platforms)
        await self.visitor.reconfigure(settings, policy)
        self.gate.settings, self.gate.policy = settings, policy
        self.frontier.revisit_share = settings.recrawl.share
        self.registry.ids.clear()
        await apply_changed_rules(self.registry)
        self._orders.version = -1

    async def has_work(self) -> bool:
        """Whether `crawl` should go on. Retries and hosts are waited for, but not for long."""
        if self._has_work_in_memory():
            return True
        now = time.time()
        await self._look_for_work(now=True)
        soon = await queue.retry_is_due_by(self.db, now, now + _RETRY_WORTH_WAITING_FOR)
        return (
            soon
            or bool(self.leases and await self.leases.others_have_work())
            or self._has_work_in_memory()
        )

    async def is_idle(self) -> bool:
        """Unlike `has_work` this changes nothing, so it may be asked in the middle of a step."""
        now = time.time()
        soon = await queue.retry_is_due_by(self.db, -1, now + _RETRY_WORTH_WAITING_FOR)
        return not (soon or await queue.queued_by_host(self.db) or self._has_work_in_memory())

    def _has_work_in_memory(self) -> bool:
        dispatcher, outages = self.dispatcher, self.dispatcher.outages
        if dispatcher.busy or self.gate.stale_origins or _NO_STORE in dispatcher.halted_for:
            return True
        origins = {origin for (origin, _), count in self.frontier.waiting.items() if count}
        origins |= {origin for origin, _ in self.site_files.at_work} | outages.checking
        return any(
            PAUSED in host.closed_for
            or host.next_start - time.monotonic() <= max(_HOST_WORTH_WAITING_FOR, host.delay)
            for host in map(self.hosts.get, filter(self.hosts.is_ours, origins - outages.given_up))
        )

    def _wake_if_worthwhile(self) -> None:
        """Batches grow with the crawl, since one page matters ever less to the order."""
        dispatcher = self.dispatcher
        is_low = len(self.frontier.tasks) < self.settings.crawl.concurrency
        if is_low or len(dispatcher.done) >= min(dispatcher.started // 50, 500):
            self.wake.set()

    async def _tend_queue(self) -> None:
        if self.leases and await self.leases.tend():
            await self.feeder.follow_priorities(again=True)
            await self._look_for_work(now=True)
        if self._orders.version < 0 or self._orders.is_due(_LONGEST_BATCH):
            await self._follow_orders()
        while self.gate.stale_origins:
            await self._readmit_host(origin := next(iter(self.gate.stale_origins)))
            self.gate.stale_origins.discard(origin)
        await self.feeder.follow_priorities()
        await self._look_for_work(now=False)
        self.dispatcher.outages.check_long_held()
        if self._pacing.is_due(10):
            with self._pacing.doing():
                self.hosts.refresh_all()
        if self._sampling.is_due(_SAMPLE_TRAPS_EVERY) or self._sampling.version < 0:
            with self._sampling.doing():
                await self._sample_traps()

    async def _look_for_work(self, *, now: bool) -> None:
        if now or self._looking.version < 0 or self._looking.is_due(_LONGEST_BATCH):
            with self._looking.doing():
                await self.feeder.refill()
                await self.site_files.start_due_sitemaps()
        if now or self._due.version < 0 or self._due.is_due(_LONGEST_BATCH):
            with self._due.doing():
                await self.feeder.take_due(time.time(), revisits=self._serving)

    async def _follow_orders(self) -> None:
        """Other processes steer by changing the store, and then ticking `controls`."""
        controls = (await read_clock(self.db)).controls
        is_news = controls != self._orders.version
        with self._orders.doing(controls):
            if not is_news:
                return
            hosts = await notable_hosts(self.db)
            self.hosts.all_paused = await get_meta(self.db, PAUSED, False)
            self.hosts.refresh_all({host.origin for host in hosts if host.paused})
            for host in hosts:
                self.gate.note_platform(host.origin, host.platform)
                if host.trouble_at is not None:
                    self.dispatcher.outages.down_since.setdefault(host.origin, host.trouble_at)
            for trap in await all_traps(self.db):
                if trap.released:
                    self.gate.release(trap.shape)
            self.feeder.boost = booster(self.gate.policy, await stored_boosts(self.db))
            self.frontier.replace([])
            await self.feeder.follow_priorities(again=True)
            await self._look_for_work(now=True)
            self.dispatcher.outages.probe_now()

    async def _readmit_host(self, origin: str) -> None:
        self.registry.ids.clear()  # The host's links may be rewritten in another way now.
        if host := await host_at(self.db, origin):
            async for rows in outdated(self.db, self.gate, host.id):
                self.feeder.reflect(await readmit(self.registry, [row.id for row in rows]))

    async def _sample_traps(self) -> None:
        for trap in await all_traps(self.db):
            if not trap.released and (
                sample := await parked_urls(self.db, trap, limit=_TRAP_SAMPLE)
            ):
                async with self.registry.editing() as ledger:
                    for row in await ledger.load(id for id, _ in sample):
                        ask_for(row, self.gate)

    async def _is_writable(self) -> bool:
        with suppress(StoreUnavailable):
            async with self.registry.editing():
                pass
            return True
        return False
