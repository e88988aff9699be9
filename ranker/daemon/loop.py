"""The ranking daemon's loop. It has a process of its own, so that it never holds up fetching.

It keeps a replica of the link graph, and publishes two things from it: the priorities of the queue,
often and cheaply, and all rankings, when the published ones have drifted too far.
"""

import asyncio
import time

from frontrank.common.logs import log
from frontrank.common.timing import Timer, wait_for_event
from frontrank.config.settings import Settings
from frontrank.crawler.frontier.pace import order_matters
from frontrank.ranker.daemon.priorities import Priorities
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.errors import RankError
from frontrank.ranker.methods.recipe import recipe_of
from frontrank.ranker.solvers.drift import Drift
from frontrank.storage.database import Database
from frontrank.storage.engines import Sample, add_sample
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.hosts import state_totals
from frontrank.storage.meta import Meta, get_meta, read_clock
from frontrank.storage.opening import open_store
from frontrank.storage.ranks.generations import latest, note_drift
from frontrank.storage.records import BROKEN, HELD_BACK, State

# Up to this many URLs, ranks follow every change: to publish them costs next to nothing.
SMALL_CRAWL = 2000
# However little they have drifted, ranks that are out of date are replaced after this long.
MAX_STALE_SECONDS = 3600.0
# No bound tells how far new visits move the `usage` ranking, and a log grows all day.
MAX_STALE_USAGE_SECONDS = 300.0
_MAX_LISTED = 2000  # Changed URLs, which every reader of links lays over the published arrays.
# Priorities are refreshed each time the crawl has grown by a share.
_GROWTH, _GROWTH_WITHOUT_BUDGET = 0.05, 0.25
_FIRST_RANKS_AFTER = 2.0
_MIN_POLL, _MAX_POLL = 0.005, 0.25
_IDLE_AFTER = 1.0
_IDLE_SAMPLE_EVERY = 60.0
_RETRY_SECONDS = 2.0
# Each task waits at least this long for each URL of the crawl, so that it takes a small share of
# the time at any size. Sizes decide, and not measured costs, so that a history replays exactly.
_DRIFT_PER_URL, _COVERAGE_PER_URL, _QUEUE_PER_URL, _RANKS_PER_URL = 1e-6, 5e-6, 1e-5, 1e-4


class Publisher:
    """Keeps the queue's priorities and the published ranks in step with the store."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._priorities = Priorities(settings)
        self._replica = self._priorities.replica
        self._drift: Drift | None = None  # From the ranks that were published last.
        self._drift_bound: float | None = None
        self._seq_at_ranks = self._changes_at_ranks = self._usage_at_ranks = -1
        self._coverage: float | None = None
        self._controls: int | None = None
        self._visited_at_refresh = self._state_changes_at_refresh = self._noted_changes = 0
        self._store_timer = Timer()  # Its version is the store's clock; the others' the replica's.
        self._drift_timer = Timer()
        self._coverage_timer = Timer()
        self._queue_timer = Timer()
        self._ranks_timer = Timer()
        self._sample_timer = Timer()

    @property
    def poll_seconds(self) -> float:
        """How long to wait. A young crawl's order changes with every page, and an old one's not."""
        if self._store_timer.is_due(_IDLE_AFTER):
            return _MAX_POLL
        return min(_MIN_POLL * (1 + self._visited_at_refresh / 100), _MAX_POLL)

    async def catch_up(self, *, wholly: bool = False) -> None:
        """Do what is due, or with `wholly`, all that is not up to date."""
        await self._follow_store()
        replica, period = self._replica, self._settings.priority.publish_every
        if not replica.live.size:
            return
        if wholly or self._is_due(self._drift_timer, min(period, 1), _DRIFT_PER_URL):
            await self._note_drift()
            self._drift_timer.done()
        if wholly:
            ranks_are_due = self._changes_at_ranks != replica.changes
        elif self._ranks_timer.version is None:  # The settings may be new, so every run publishes.
            ranks_are_due = self._ranks_timer.is_due(min(period, _FIRST_RANKS_AFTER))
        else:
            is_time = self._is_due(self._ranks_timer, period, _RANKS_PER_URL)
            ranks_are_due = is_time and self._ranks_are_stale()
        await self._refresh_queue(at_once=ranks_are_due or wholly)
        if ranks_are_due:
            await self._publish_ranks()
        is_idle = self._sample_timer.version == replica.version
        if wholly or self._sample_timer.is_due(max(period, _IDLE_SAMPLE_EVERY) if is_idle else 1):
            await self._take_sample()

    def _is_due(self, timer: Timer, period: float, seconds_per_url: float) -> bool:
        return timer.is_due(max(period, seconds_per_url * self._replica.live.size))

    async def _follow_store(self) -> None:
        """Read what has changed in the store. While nothing has, that is one look at its clock."""
        clock = await read_clock(self._db)
        if clock.controls != self._controls and await self._priorities.follow_boosts(self._db):
            self._visited_at_refresh, self._queue_timer.version = 0, None  # Refresh at once.
        self._controls = clock.controls
        if clock != self._store_timer.version:
            await self._replica.follow(self._db)
            self._store_timer.done(clock)
        if self._settings.usage:
            await self._replica.follow_usage(self._db)

    def _ranks_are_stale(self) -> bool:
        """Return whether new ranks are needed, as of the last `_note_drift`."""
        replica = self._replica
        has_new_visits = self._usage_at_ranks != replica.usage_version
        max_age = MAX_STALE_USAGE_SECONDS if has_new_visits else MAX_STALE_SECONDS
        return self._ranks_timer.version != replica.version and (
            replica.live.size <= SMALL_CRAWL
            or self._drift_bound is None
            or self._drift_bound > self._settings.priority.max_drift
            or self._ranks_timer.is_due(max_age)
        )

    async def _publish_ranks(self) -> None:
        """Publish new ranks, and start to measure the drift from them."""
        replica, recipe = self._replica, recipe_of(self._settings.rank)
        self._drift = self._drift_bound = None
        self._priorities.free_memory()
        try:
            ranks = await publish_ranks(self._db, self._settings, replica, self._priorities.latest)
        except RankError as error:
            log.warning("No ranks were published: %s", error)
        else:
            self._drift_bound = ranks.error_bound
            self._drift = Drift(replica.live, recipe, ranks.scores, ranks.error_bound or 0.0)
        await self._db.shrink()  # That of the generation before.
        self._seq_at_ranks, self._usage_at_ranks = replica.cursor.seq, replica.usage_version
        self._changes_at_ranks = self._noted_changes = replica.changes
        self._ranks_timer.done(replica.version)

    async def _note_drift(self) -> None:
        """Tell the readers which URLs have changed, and how much that can matter to the ranks."""
        if self._drift is None or self._noted_changes == self._replica.changes:
            return
        ranks, seq = await latest(self._db, "ranks"), self._seq_at_ranks
        if ranks is None or ranks.summary["seq"] != seq:  # Another ranker has published.
            self._drift = self._drift_bound = None
        elif moved := self._drift.measure(_MAX_LISTED):
            changed, bound = moved
            self._drift_bound, seq = bound, self._replica.cursor.seq
            await note_drift(ranks, {"seq": seq, "bound": bound, "changed": changed.tolist()})
        else:  # Too many to list. The last list still holds, and the change feed has the rest.
            noted = ranks.summary["drift"] or {"seq": seq, "bound": None, "changed": []}
            await note_drift(ranks, {**noted, "bound": None})
            self._drift = self._drift_bound = None
        self._noted_changes = self._replica.changes

    async def _refresh_queue(self, *, at_once: bool) -> None:
        """Publish new priorities if the crawl has grown enough, or if they are old."""
        replica, period = self._replica, self._settings.priority.refresh_every
        version = replica.version
        if self._queue_timer.version == self._coverage_timer.version == version:
            return
        growth = _GROWTH if order_matters(self._settings) else _GROWTH_WITHOUT_BUDGET
        visits = replica.state_changes - self._state_changes_at_refresh
        has_grown = (
            self._queue_timer.version != version and visits >= growth * self._visited_at_refresh
        )
        if not (at_once or has_grown or self._is_due(self._queue_timer, period, _QUEUE_PER_URL)):
            return
        if (
            at_once
            or self._settings.crawl.until_coverage
            or self._is_due(self._coverage_timer, min(1, period), _COVERAGE_PER_URL)
        ):
            self._coverage = await self._priorities.coverage(self._db)
            self._coverage_timer.done(version)
        await self._priorities.publish(self._db, self._coverage)
        self._queue_timer.done(version)
        self._visited_at_refresh = replica.visited
        self._state_changes_at_refresh = replica.state_changes

    async def _take_sample(self) -> None:
        """Record the crawl's progress, for the dashboard's chart."""
        totals = await state_totals(self._db)
        unvisited = sum(totals[state] for state in (State.QUEUED, *HELD_BACK))
        broken = sum(totals[state] for state in BROKEN)
        counts = totals.total() - unvisited, totals[State.QUEUED], broken
        freshness = await get_meta(self._db, Meta.FRESHNESS)
        await add_sample(self._db, Sample(time.time(), *counts, self._coverage, freshness))
        self._sample_timer.done(self._replica.version)


async def keep_ranking(settings: Settings, serving: bool, finishing: asyncio.Event) -> None:
    """Run the ranking daemon, and connect again whenever the store is unavailable."""
    while True:
        try:
            async with open_store(settings.db, threaded=False) as db:
                return await _rank_until_finished(db, settings, finishing)
        except StoreUnavailable:  # The engine has met the same trouble, and has said so.
            if finishing.is_set():
                return None
            await asyncio.sleep(_RETRY_SECONDS)


async def _rank_until_finished(db: Database, settings: Settings, finishing: asyncio.Event) -> None:
    """Rank until told to finish. Where engines share a store, only the lock's holder ranks."""
    publisher = Publisher(db, settings)
    while True:
        is_last = finishing.is_set()
        if has_lock := await db.try_lock("ranker"):
            await publisher.catch_up(wholly=is_last)
        if is_last:
            return
        await wait_for_event(finishing, publisher.poll_seconds if has_lock else _MAX_POLL)
