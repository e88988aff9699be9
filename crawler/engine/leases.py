"""Sharing the hosts of one store among engines, so that one at a time requests from each."""

import math
import time

from frontrank.common.logs import log
from frontrank.common.timing import Timer
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.frontier.queue import Task
from frontrank.crawler.lifecycle.host import Phase
from frontrank.storage import leases
from frontrank.storage.engines import reports
from frontrank.storage.hosts import notable_hosts
from frontrank.storage.plan.queue import hosts_with_work
from frontrank.storage.plan.revisits import Revisits

_TRUSTED_PART = 0.8  # No request starts in the rest of a lease, so none arrives after its end.


class HostLeases:
    def __init__(self, registry: Registry, hosts: Hosts, busy: dict[int, Task], name: str) -> None:
        registry.lessee = name
        hosts.leases = {}
        self._db, self._hosts, self._busy, self._name = registry.db, hosts, busy, name
        self._held: dict[str, int] = {}  # The id of each leased host, by origin.
        self._leaving: set[str] = set()  # Given up as soon as their last visits are stored.
        self._with_work: set[int] = set()
        self._renewing = Timer()
        self._surveying = Timer(max_share=0.1)

    async def renew(self, revisits: Revisits) -> bool:
        """Renew our leases, and move towards a fair share. Return whether any host is new."""
        seconds = self._hosts.settings.fleet.lease
        if not self._renewing.is_new_or_due(min(0.5, seconds / 5)):
            return False
        self._renewing.start()
        trusted_until = time.monotonic() + _TRUSTED_PART * seconds
        kept = await leases.renew(self._db, self._name, seconds)
        if lost := self._held.keys() - kept.keys():
            log.warning("The lease ran out on %s.", ", ".join(sorted(lost)))
        self._set_held(kept, trusted_until)
        claimed = await self._balance(revisits, seconds)
        for origin in claimed:
            # Its last engine may have sent it a request a moment ago.
            self._hosts.get(origin).book(time.monotonic())
        self._set_held(self._held | claimed, trusted_until)
        self._renewing.done()
        return bool(claimed)

    async def others_have_work(self, revisits: Revisits) -> bool:
        """Return whether other engines have work. They may find URLs for us, or crash."""
        with_work = await hosts_with_work(self._db, time.time(), revisits)
        down = {host.id for host in await notable_hosts(self._db) if host.phase == Phase.DOWN}
        return bool(with_work.difference(down, (self._hosts.leases or {}).values()))

    async def give_all_up(self) -> None:
        await leases.give_up(self._db, self._name, self._held)

    async def _balance(self, revisits: Revisits, seconds: float) -> dict[str, int]:
        """Give up the hosts beyond our fair share, or claim more. Return those claimed."""
        if self._surveying.is_due():
            self._surveying.start()
            self._with_work = await hosts_with_work(self._db, time.time(), revisits)
            self._surveying.done()
        busy = {task.origin for task in self._busy.values()}
        if left := self._leaving - busy:
            await leases.give_up(self._db, self._name, left)
            self._leaving -= left
            self._held = {origin: id for origin, id in self._held.items() if origin not in left}
        since = time.time() - seconds
        engines = {r.name for r in await reports(self._db) if not r.ended and r.beat_at > since}
        fair = math.ceil(len(self._with_work) / len(engines | {self._name}))
        working = [o for o, id in self._held.items() if id in self._with_work]
        self._leaving |= set(sorted(working)[fair:])
        # What we fetched under a lease that ran out must be rejected before we take a new one.
        if len(working) >= fair or busy - self._held.keys():
            return {}
        free = self._with_work.difference(self._held.values())
        return await leases.claim(self._db, self._name, free, fair - len(working), seconds)

    def _set_held(self, held: dict[str, int], trusted_until: float) -> None:
        """Tell the hosts and the queue which leases we hold now."""
        hosts, before = self._hosts, set(self._hosts.leases or ())
        self._held = held
        self._leaving &= held.keys()
        hosts.leases = {origin: id for origin, id in held.items() if origin not in self._leaving}
        hosts.leased_until = trusted_until
        hosts.lost = (hosts.lost | before) - hosts.leases.keys()
        if before != hosts.leases.keys():  # Whatever waits for the others is out of date.
            kept = before & hosts.leases.keys()
            hosts.frontier.replace([t for t in hosts.frontier.tasks.values() if t.origin in kept])
        for origin in hosts.url_filter.robots.keys() - held.keys():
            del hosts.url_filter.robots[origin]  # Only its own engine would learn of a change.
        hosts.refresh_all()
