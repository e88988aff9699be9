"""How far the crawl has drifted from the published ranks, and when to replace them."""

import time

from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.ranker.daemon.priorities import Priorities
from frontrank.ranker.daemon.publication import publish_ranks
from frontrank.ranker.errors import RankError
from frontrank.ranker.methods.recipe import recipe_of
from frontrank.ranker.solvers.drift import Drift
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import latest, note_drift

# Up to this many URLs, ranks follow every change: to publish them costs next to nothing.
SMALL_CRAWL = 2000
# However little they have drifted, ranks that are out of date are replaced after this long.
MAX_STALE_SECONDS = 3600.0
# No bound tells how far new visits move the `usage` ranking, and a log grows all day.
MAX_STALE_USAGE_SECONDS = 300.0
_MAX_LISTED = 2000  # Changed URLs, which every reader of links lays over the published arrays.


class PublishedRanks:
    """The generation that this daemon published last, and the replica's state at that moment."""

    def __init__(self, db: Database, settings: Settings, priorities: Priorities) -> None:
        self._db, self._settings, self._priorities = db, settings, priorities
        self._replica = priorities.replica
        self._drift: Drift | None = None
        self._bound: float | None = None
        self._published_at = time.monotonic()
        self._seq = self._version = self._changes = self._noted_changes = self._usage = -1

    @property
    def is_exact(self) -> bool:
        """Whether nothing at all has changed since."""
        return self._changes == self._replica.changes

    @property
    def is_stale(self) -> bool:
        """Whether new ranks are needed, as of the last `note_changes`."""
        replica = self._replica
        has_new_visits = self._usage != replica.usage_version
        max_age = MAX_STALE_USAGE_SECONDS if has_new_visits else MAX_STALE_SECONDS
        return self._version != replica.version and (
            replica.live.size <= SMALL_CRAWL
            or self._bound is None
            or self._bound > self._settings.priority.max_drift
            or time.monotonic() - self._published_at >= max_age
        )

    async def replace(self) -> None:
        """Publish new ranks, and start to measure the drift from them."""
        replica = self._replica
        self._drift = self._bound = None
        self._priorities.free_memory()
        try:
            ranks = await publish_ranks(self._db, self._settings, replica, self._priorities.latest)
        except RankError as error:
            log.warning("No ranks were published: %s", error)
        else:
            recipe, own_error = recipe_of(self._settings.rank), ranks.error_bound or 0.0
            self._bound = ranks.error_bound
            self._drift = Drift(
                replica.live, recipe, ranks.scores, own_error, max_changed=_MAX_LISTED
            )
        await self._db.shrink()  # That of the generation before.
        self._seq, self._version = replica.cursor.seq, replica.version
        self._changes = self._noted_changes = replica.changes
        self._published_at, self._usage = time.monotonic(), replica.usage_version

    async def note_changes(self) -> None:
        """Tell the readers which URLs have changed, and how much that can matter to the ranks."""
        if self._drift is None or self._noted_changes == self._replica.changes:
            return
        ranks = await latest(self._db, "ranks")
        if ranks is None or ranks.summary["seq"] != self._seq:  # Another ranker has published.
            self._drift = self._bound = None
        elif moved := self._drift.measure():
            self._bound, seq = moved.bound, self._replica.cursor.seq
            await note_drift(
                ranks, {"seq": seq, "bound": moved.bound, "changed": moved.nodes.tolist()}
            )
        else:  # Too many to list. The last list still holds, and the change feed has the rest.
            noted = ranks.summary["drift"] or {"seq": self._seq, "bound": None, "changed": []}
            await note_drift(ranks, {**noted, "bound": None})
            self._drift = self._bound = None
        self._noted_changes = self._replica.changes
