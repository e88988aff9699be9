"""What decides whether a URL may be requested: the rules, robots.txt, and what was learnt."""

import time
from collections.abc import Iterable
from typing import Self

from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.crawler.policy.lessons import Lessons
from frontrank.crawler.policy.noise import NoiseLearner
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.policy.traps import TrapGuard
from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.hosts import notable_hosts, save_platform
from frontrank.storage.lessons import all_lessons, obstructed_hosts, save_lessons, save_obstacles
from frontrank.storage.meta import alert_engines
from frontrank.storage.noise import Lesson
from frontrank.storage.records import Admission, Cause, Obstacle, State, Visit
from frontrank.storage.traps import Trap, all_traps, delete_trap, save_trap

# Going over all of a host's URLs is slow. After this many lessons, each URL meets them in its turn.
_LESSONS_APPLIED_AT_ONCE = 50


class UrlFilter:
    def __init__(self, settings: Settings, lessons: Iterable[Lesson] = ()) -> None:
        self._lessons = Lessons(lessons)
        self.settings, self.policy = settings, Policy(settings)
        self.robots: dict[str, RobotsRules] = {}
        self.platforms: dict[str, str] = {}
        self.stale_origins: set[str] = set()  # Their known URLs are to be admitted anew.
        self._guard = TrapGuard()
        self._learner = NoiseLearner(self._lessons)
        self._new_lessons: list[Lesson] = []
        self._obstacles: dict[str, Obstacle | None] = {}  # By URL, until they are saved.
        self._obstructed: set[str] = set()  # The origins that have any.
        self._new_platforms: dict[str, str] = {}
        self._new_traps: list[Trap] = []
        self._unparked: list[str] = []

    @property
    def policy(self) -> Policy:
        return self._policy

    @policy.setter
    def policy(self, policy: Policy) -> None:
        """Set `settings` first. What was learnt outlasts a change of them."""
        self._policy = policy
        if self.settings.crawl.traps:
            policy.lessons = self._lessons

    @classmethod
    async def load(cls, db: Database, settings: Settings) -> Self:
        url_filter = cls(settings, await all_lessons(db))
        url_filter._obstructed = {each.origin for each in await obstructed_hosts(db)}
        for host in await notable_hosts(db):
            if host.robots is not None:
                url_filter.robots[host.origin] = RobotsRules(host.robots)
            url_filter.note_platform(host.origin, host.platform)
        traps = await all_traps(db)
        parked = {trap.shape: trap.reason for trap in traps if not trap.released}
        url_filter._guard = TrapGuard(parked, [trap.shape for trap in traps if trap.released])
        return url_filter

    def admit(self, url: str, *, guarded: bool = True) -> Admission:
        """The trap guard and the lessons hold back only new URLs that nobody has asked for."""
        admission = self.policy.admit(url)
        if admission.state is not State.QUEUED:
            return admission
        if (robots := self.robots.get(origin_of(url))) and not robots.allows(url):
            return Admission(State.ROBOTS, robots.why(url))
        if guarded and self.settings.crawl.traps and (reason := self._guard.is_parked(url)):
            return Admission(State.SKIPPED, reason, cause=Cause.TRAP)
        lesson = self.policy.lessons.against(url) if guarded else None
        if lesson and not self.policy.is_chosen(url):
            return Admission(State.SKIPPED, lesson.reason, dropped=True, cause=Cause.TRAP)
        return admission

    def admit_source(self, url: str) -> bool:
        """Return whether a feed or a list of changes may be read for hints.

        Presets and learned rules keep such URLs out of a crawl, and do not count here.
        """
        robots = self.robots.get(origin_of(url))
        return self.policy.may_read_as_source(url) and (robots is None or robots.allows(url))

    def may_request(self, url: str, admission: Admission) -> bool:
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
        if self._lessons.release(shape):
            self.stale_origins.add(origin_of(shape))

    def learn_from(self, visit: Visit, *, first: bool) -> None:
        """Call this before the visit is recorded, so that its own links meet what it taught."""
        origin = origin_of(visit.url)
        if visit.content and (name := visit.content.platform) and origin not in self.platforms:
            self.note_platform(origin, name)
            self._new_platforms[origin] = name
            self.stale_origins.add(origin)
        if visit.content and (visit.content.obstacle or origin in self._obstructed):
            self._obstacles[visit.url] = visit.content.obstacle
            self._obstructed.add(origin)
        if not (first and self.settings.crawl.traps):
            return
        for lesson in self._learner.observe(visit):
            log.debug("%s %s", "No noise after all:" if lesson.released else "Noise:", lesson.shape)
            self._new_lessons.append(lesson)
            if lesson.released or self._lessons.by_origin[origin] <= _LESSONS_APPLIED_AT_ONCE:
                self.stale_origins.add(origin)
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
        if lessons := self._new_lessons[:]:
            await save_lessons(db, list({lesson.shape: lesson for lesson in lessons}.values()))
            del self._new_lessons[: len(lessons)]
        if obstacles := dict(self._obstacles):
            await save_obstacles(db, obstacles)
            self._obstacles = dict(self._obstacles.items() - obstacles.items())
        while self._new_traps:
            await save_trap(db, self._new_traps[0])
            del self._new_traps[0]
        while self._unparked:
            await delete_trap(db, self._unparked[0])
            del self._unparked[0]
