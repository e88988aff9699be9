"""Keeping the engine's memory in step with the store, with people's commands and with the time."""

import math
import time
from collections.abc import Awaitable, Callable
from functools import partial

from frontrank.common.logs import log
from frontrank.common.timing import Timer
from frontrank.crawler.engine.admission import readmit_host
from frontrank.crawler.engine.feeder import Feeder
from frontrank.crawler.engine.hints.discovery import name_chosen_sources
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.learning import sample_learned_rules
from frontrank.crawler.engine.outages.recovery import (
    FIRST_REVISIT,
    correct_clock,
    revisit_unconfirmed_hosts,
)
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.site_files import SiteFiles
from frontrank.storage.engines import reports
from frontrank.storage.hosts import host_ids, notable_hosts
from frontrank.storage.meta import Meta, get_meta, read_clock
from frontrank.storage.plan.accounts import add_to_accounts
from frontrank.storage.plan.revisits import Revisits

LONGEST_BATCH = 0.25  # Seconds, so a crash costs no more than this much work.
_QUIET_LOOK = 1.0  # Between looks for what has fallen due, while nothing else happens.
_LONGEST_WAIT_FOR_HINTS = 60.0
_CLOCK_SLACK = 60.0


class Upkeep:
    def __init__(
        self,
        registry: Registry,
        hosts: Hosts,
        feeder: Feeder,
        files: SiteFiles,
        *,
        is_serving: bool,
    ) -> None:
        self._registry, self._db, self._url_filter = registry, registry.db, registry.url_filter
        self._hosts, self._feeder, self._site_files = hosts, feeder, files
        self._commands = Timer(max_share=0.05, max_period=1.0)
        self._looking, self._due = Timer(max_share=0.1), Timer(max_share=0.1)
        # Each with the seconds between its runs.
        self._chores: list[tuple[Callable[[], Awaitable[None]], float, Timer]] = [
            (self._follow_the_hours, 10, Timer(max_share=0.01)),
            (partial(sample_learned_rules, registry), 600, Timer(max_share=0.01)),
            (self.count_requests, 2, Timer()),
        ]
        if is_serving:
            revisit = partial(revisit_unconfirmed_hosts, self._db)
            self._chores.append((revisit, FIRST_REVISIT, Timer(max_share=0.002)))
        self._hints_awaited_until: float | None = None
        self._seq = -1
        self._latest_time: float | None = None

    def start_over(self) -> None:
        """Follow the store anew at the next turn, since the settings or our hosts have changed."""
        self._commands.version = None

    async def run_due(self, revisits: Revisits) -> bool:
        """Do what is due. Return whether a command has come."""
        await self._watch_the_clock()
        has_command = False
        if self._commands.is_new_or_due(LONGEST_BATCH - 0.01):
            self._seq, controls = await read_clock(self._db)
            has_command = controls != self._commands.version
            self._commands.start()
            if has_command:
                await self._follow_commands()
            self._commands.done(controls)
        while stale := self._url_filter.stale_origins:
            stale.remove(origin := min(stale))  # First, as its rules may change again meanwhile.
            try:
                self._feeder.update_queue(await readmit_host(self._registry, origin))
            except BaseException:
                stale.add(origin)
                raise
        if self._hosts.frontier.tasks or self._looking.version != self._seq:
            await self._feeder.follow_priorities()
        await self.look_for_work(revisits, at_once=has_command)
        for chore, period, timer in self._chores:
            if timer.is_new_or_due(period):
                timer.start()
                await chore()
                timer.done()
        return has_command

    async def look_for_work(self, revisits: Revisits, *, at_once: bool) -> None:
        """Fill the queue from the store, and start reading the sources that are due."""
        if at_once or self._is_due(self._looking):
            self._looking.start()
            await self._site_files.start_due(revisits)
            await self._feeder.refill()
            self._looking.done(self._seq)
        budget = self._feeder.budget
        if self._waits_for_hints(revisits):
            budget.kept_for_revisits = math.inf
            return
        has_waited = budget.kept_for_revisits == math.inf
        if has_waited:  # The sources may have named new URLs, which get their share.
            await self._feeder.refill()
        if at_once or has_waited or self._is_due(self._due):
            self._due.start()
            await self._feeder.take_due(self._registry.planner, revisits)
            self._due.done(self._seq)

    def _waits_for_hints(self, revisits: Revisits) -> bool:
        """Return whether a run has yet to read the sources that tell where its budget should go."""
        now = time.monotonic()
        if self._hints_awaited_until is None:
            self._hints_awaited_until = now + _LONGEST_WAIT_FOR_HINTS
        origins = self._site_files.origins_at_work()
        if now >= self._hints_awaited_until or all(map(self._hosts.is_held_up, origins)):
            self._hints_awaited_until = -math.inf
            return False
        return revisits.wants_any and self._feeder.budget.left < math.inf

    async def count_requests(self) -> None:
        """Add the requests since the last call to the hosts' accounts."""
        hosts = self._hosts.frontier.hosts
        if counts := {origin: host.requests for origin, host in hosts.items() if host.requests}:
            async with self._db.transaction():
                ids = await host_ids(self._db, counts)
                by_id = {ids[origin]: count for origin, count in counts.items()}
                await add_to_accounts(self._db, "requests", by_id, time.time())
            for origin, count in counts.items():
                hosts[origin].requests -= count

    def _is_due(self, job: Timer) -> bool:
        quiet = min(_QUIET_LOOK, self._url_filter.settings.recrawl.min_interval / 2)
        return job.is_due(LONGEST_BATCH - 0.01 if job.version != self._seq else quiet)

    async def _follow_the_hours(self) -> None:
        self._hosts.refresh_all()  # `[[rates]]` may give another pace by now.

    async def _watch_the_clock(self) -> None:
        """Correct the store if the clock has gone back, in this run or since the last."""
        now = time.time()
        if self._latest_time is None:
            self._latest_time = max((r.beat_at for r in await reports(self._db)), default=now)
        if now < self._latest_time - _CLOCK_SLACK:
            log.warning("The clock has gone back. What was visited later than now is due again.")
            await correct_clock(self._db)
        self._latest_time = now

    async def _follow_commands(self) -> None:
        """Take up pauses, boosts and the like. Other processes store them, and tick `controls`."""
        db, url_filter = self._db, self._url_filter
        hosts = await notable_hosts(db)
        self._hosts.follow_store(hosts, all_paused=await get_meta(db, Meta.PAUSED, False))
        await url_filter.follow_store(db, hosts)
        self._registry.planner = await Planner.load(db, url_filter.settings, url_filter.policy)
        async with self._registry.transaction():
            await name_chosen_sources(self._registry)
        await self._feeder.start_over(self._registry.planner.boost)
