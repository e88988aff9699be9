"""The ranks that stand: how far the crawl has moved on from them, and when to replace them."""

import time

from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.priorities import Priorities
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.daemon.schedule import needs_new_ranks
from frontrank.ranker.errors import RankError
from frontrank.ranker.rankings.recipes import recipe_of
from frontrank.ranker.solvers.drift import Drift
from frontrank.storage.database import Database
from frontrank.storage.generations import latest, note_drift

_MAX_LISTED = 2000  # Changed URLs, which every reader of links lays over the published arrays.


class StandingRanks:
    def __init__(self, db: Database, settings: Settings, priorities: Priorities) -> None:
        self._db, self._settings, self._priorities = db, settings, priorities
        self._mirror = priorities.mirror
        self._drift: Drift | None = None
        self._bound: float | None = None
        self._published_at = time.monotonic()
        self._seq = self._version = self._changes = self._noted_changes = self._usage = -1

    @property
    def is_exact(self) -> bool:
        """Whether nothing at all has changed since."""
        return self._changes == self._mirror.changes

    @property
    def must_go(self) -> bool:
        """As of the last `note_changes`."""
        return self._version != self._mirror.version and needs_new_ranks(
            urls=self._mirror.live.size,
            drift=self._bound,
            max_drift=self._settings.priority.max_drift,
            has_new_visits=self._usage != self._mirror.usage_version,
            age=time.monotonic() - self._published_at,
        )

    async def replace(self) -> None:
        mirror, self._drift, self._bound = self._mirror, None, None
        self._priorities.make_room()
        try:
            ranks = await publish_ranks(self._db, self._settings, mirror, self._priorities.latest)
        except RankError as error:
            log.warning("No ranks were published: %s", error)
        else:
            recipe, own_error = recipe_of(self._settings.rank), ranks.error_bound or 0.0
            self._bound = ranks.error_bound
            self._drift = Drift(
                mirror.live, recipe, ranks.scores, own_error, max_changed=_MAX_LISTED
            )
        await self._db.give_back_room()  # That of the generation before.
        self._seq, self._version = mirror.cursor.seq, mirror.version
        self._changes = self._noted_changes = mirror.changes
        self._published_at, self._usage = time.monotonic(), mirror.usage_version

    async def note_changes(self) -> None:
        """Tell the readers which URLs have changed, and how much that can matter to the ranks."""
        if self._drift is None or self._noted_changes == self._mirror.changes:
            return
        ranks = await latest(self._db, "ranks")
        if ranks is None or ranks.summary["seq"] != self._seq:  # Another ranker has published.
            self._drift = self._bound = None
        elif moved := self._drift.measure():
            self._bound, seq = moved.bound, self._mirror.cursor.seq
            await note_drift(
                ranks, {"seq": seq, "bound": moved.bound, "changed": moved.nodes.tolist()}
            )
        else:  # Too many to list. The last list still holds, and the change feed has the rest.
            noted = ranks.summary["drift"] or {"seq": self._seq, "bound": None, "changed": []}
            await note_drift(ranks, {**noted, "bound": None})
            self._drift = self._bound = None
        self._noted_changes = self._mirror.changes
