"""What decides whether a URL may be requested: the rules, robots.txt and the trap guard."""

import time
from typing import Self

from config.settings import Settings
from crawler.log import log
from crawler.policy.policy import Policy
from crawler.policy.robots import RobotsRules
from crawler.policy.traps import TrapGuard
from crawler.urls import origin_of
from storage.database import Database
from storage.hosts import notable_hosts, save_platform
from storage.meta import alert_engines
from storage.records import Admission, Cause, State, Visit
from storage.traps import Trap, all_traps, delete_trap, save_trap


class Gate:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.policy = settings, Policy(settings)
        self.robots: dict[str, RobotsRules] = {}
        self.platforms: dict[str, str] = {}
        self.stale_origins: set[str] = set()  # Their known URLs are to be admitted anew.
        self._guard = TrapGuard()
        self._new_platforms: dict[str, str] = {}
        self._new_traps: list[Trap] = []
        self._unparked: list[str] = []

    @classmethod
    async def load(cls, db: Database, settings: Settings) -> Self:
        gate = cls(settings)
        for host in await notable_hosts(db):
            if host.robots is not None:
                gate.robots[host.origin] = RobotsRules(host.robots)
            gate.note_platform(host.origin, host.platform)
        traps = await all_traps(db)
        parked = {trap.shape: trap.reason for trap in traps if not trap.released}
        gate._guard = TrapGuard(parked, [trap.shape for trap in traps if trap.released])
        return gate

    def admit(self, url: str, *, guarded: bool = True) -> Admission:
        """The trap guard holds back only new URLs that nobody has asked for."""
        admission = self.policy.admit(url)
        if admission.state is not State.QUEUED:
            return admission
        if (robots := self.robots.get(origin_of(url))) and not robots.allows(url):
            return Admission(State.ROBOTS, robots.why(url))
        if guarded and self.settings.crawl.traps and (reason := self._guard.is_parked(url)):
            return Admission(State.SKIPPED, reason, cause=Cause.TRAP)
        return admission

    def lets_pass(self, url: str, admission: Admission) -> bool:
        """Whether a URL with this admission is requested, if only to check an outside link."""
        if admission.state is State.EXTERNAL and self.settings.crawl.check_external:
            return origin_of(url) not in self.robots or self.robots_allow(url)
        return admission.state is State.QUEUED

    def robots_allow(self, url: str) -> bool:
        """No, until the host's robots.txt has been read."""
        robots = self.robots.get(origin_of(url))
        return robots is not None and robots.allows(url)

    def note_platform(self, origin: str, platform: str | None) -> None:
        if platform:
            self.platforms[origin] = platform
            self.policy.recognise(origin, platform)

    def release(self, shape: str) -> None:
        self._guard.release(shape)

    def learn_from(self, visit: Visit, *, first: bool) -> None:
        """Call this before the visit is recorded, so that its own links meet what it taught."""
        origin = origin_of(visit.url)
        if visit.content and (name := visit.content.platform) and origin not in self.platforms:
            self.note_platform(origin, name)
            self._new_platforms[origin] = name
            self.stale_origins.add(origin)
        if not (first and self.settings.crawl.traps):
            return
        if parked := self._guard.observe(visit):
            log.warning("Parked: %s", parked.reason)
            self._new_traps.append(Trap(*parked, parked_at=time.time(), released=0))
            self.stale_origins.add(origin)
        if unparked := self._guard.take_unparked():
            log.info("No trap after all: %s", ", ".join(unparked))
            self._unparked += unparked
            self.stale_origins.add(origin)

    async def save_lessons(self, db: Database) -> None:
        while self._new_platforms:
            origin, name = next(iter(self._new_platforms.items()))
            await save_platform(db, origin, name)
            await alert_engines(db)
            del self._new_platforms[origin]
        while self._new_traps:
            await save_trap(db, self._new_traps[0])
            del self._new_traps[0]
        while self._unparked:
            await delete_trap(db, self._unparked[0])
            del self._unparked[0]
