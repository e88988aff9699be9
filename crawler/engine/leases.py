"""Sharing the hosts of a PostgreSQL store among engines, so that one at a time requests from each.

A lease's times are the server's own, so the engines' clocks need not agree.
"""

import math
import time
from collections.abc import Iterable

from frontrank.common.logs import log
from frontrank.common.timing import Timer
from frontrank.crawler.engine.hosts import Hosts
from frontrank.crawler.frontier.queue import Task
from frontrank.storage.database import Database
from frontrank.storage.engines import reports
from frontrank.storage.plan.queue import hosts_with_work
from frontrank.storage.plan.revisits import Revisits

_NOW = "extract(epoch FROM clock_timestamp())::float8"
_TRUSTED_PART = 0.8  # No request starts in the rest of a lease, so none arrives after its end.


class HostLeases:
    def __init__(self, db: Database, hosts: Hosts, busy: dict[int, Task], name: str) -> None:
        hosts.leases = {}
        self._db, self._hosts, self._busy, self._name = db, hosts, busy, name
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
        kept = await self.extend(seconds)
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
        down = await self._db.column("SELECT id FROM hosts WHERE phase = 'down'")
        return bool(with_work.difference(down, (self._hosts.leases or {}).values()))

    async def claim(self, host_ids: Iterable[int], most: int, seconds: float) -> dict[str, int]:
        """Lease some of the hosts that are free, skipping any that a transaction has locked."""
        sql = f"""UPDATE hosts SET lease_owner = ?, lease_until = {_NOW} + ? WHERE id = ANY (ARRAY(
            SELECT id FROM hosts WHERE id IN (??) AND coalesce(lease_until, 0) < {_NOW}
            ORDER BY id LIMIT ? FOR UPDATE SKIP LOCKED)) RETURNING origin, id"""
        return await self._db.mapping(sql, self._name, seconds, list(host_ids), most)

    async def extend(self, seconds: float) -> dict[str, int]:
        """Extend the leases that have not run out, and return their hosts."""
        sql = f"""UPDATE hosts SET lease_until = {_NOW} + ?
            WHERE lease_owner = ? AND lease_until > {_NOW} RETURNING origin, id"""
        return await self._db.mapping(sql, seconds, self._name)

    async def hold(self, origins: Iterable[str]) -> set[str]:
        """Return the hosts that are still ours, and lock them for this transaction."""
        sql = f"""SELECT origin FROM hosts
            WHERE origin IN (??) AND lease_owner = ? AND lease_until > {_NOW} FOR UPDATE"""
        return set(await self._db.column(sql, list(origins), self._name))

    async def give_up(self, origins: set[str] | None = None) -> None:
        """End our leases on some hosts, or on all."""
        origins = set(self._held) if origins is None else origins
        sql = """UPDATE hosts SET lease_owner = NULL, lease_until = NULL
            WHERE lease_owner = ? AND origin IN (??)"""
        await self._db.execute(sql, self._name, list(origins))
        self._held = {origin: id for origin, id in self._held.items() if origin not in origins}
        self._leaving -= origins

    async def _balance(self, revisits: Revisits, seconds: float) -> dict[str, int]:
        """Give up the hosts beyond our fair share, or claim more. Return those claimed."""
        if self._surveying.is_due():
            self._surveying.start()
            self._with_work = await hosts_with_work(self._db, time.time(), revisits)
            self._surveying.done()
        busy = {task.origin for task in self._busy.values()}
        if left := self._leaving - busy:
            await self.give_up(left)
        since = time.time() - seconds
        engines = {r.name for r in await reports(self._db) if not r.ended and r.beat_at > since}
        fair = math.ceil(len(self._with_work) / len(engines | {self._name}))
        working = [o for o, id in self._held.items() if id in self._with_work]
        self._leaving |= set(sorted(working)[fair:])
        # What we fetched under a lease that ran out must be rejected before we take a new one.
        if len(working) >= fair or busy - self._held.keys():
            return {}
        free = self._with_work.difference(self._held.values())
        return await self.claim(free, fair - len(working), seconds)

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
