"""Where links end now, through any redirects."""

from collections.abc import Iterable

from frontrank.config.ranking import RankSettings
from frontrank.features.linkrot.tracking.sql import suspects
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.storage.database import Database
from frontrank.storage.records import State, UrlRow
from frontrank.storage.urls import rows_by_id

_STEP = 20_000


class Chains:
    """It remembers the rows that it has read, so it serves one review."""

    def __init__(self, db: Database, rank: RankSettings) -> None:
        self.rows: dict[int, UrlRow] = {}
        self.broken: dict[int, UrlRow] = {}  # The end, by the id of each URL that leads to it.
        self._db, self._rank, self._looked_at = db, rank, set[int]()

    async def look_for_broken(self, ids: Iterable[int]) -> None:
        """Add to `broken`. Most links work, and their rows are not read."""
        unknown = sorted(set(ids) - self._looked_at)
        self._looked_at.update(unknown)
        for start in range(0, len(unknown), _STEP):
            part, statuses = unknown[start : start + _STEP], self._rank.penalty_statuses
            rows = await suspects(self._db, part, statuses)
            self.rows |= {row.id: row for row in rows}
            await self.load(row.id for row in rows)
            for row in rows:
                if (end := self.end(row.id)) and is_penalty_page(
                    end.state, end.http_status, self._rank
                ):
                    self.broken[row.id] = end

    async def load(self, ids: Iterable[int]) -> None:
        """Read these rows, and those that they redirect to."""
        wanted, passed = set(ids), set[int]()
        while wanted:
            self.rows |= await rows_by_id(self._db, wanted.difference(self.rows))
            passed |= wanted
            rows = (self.rows[id] for id in wanted if id in self.rows)
            wanted = {to for row in rows if (to := _next(row)) is not None} - passed

    def way(self, id: int | None) -> list[UrlRow]:
        """A URL's row and those of its redirects, as far as they are in the graph and differ."""
        rows: dict[int, UrlRow] = {}
        while id is not None and id not in rows and (row := self.rows.get(id)) and not row.dropped:
            rows[id], id = row, _next(row)
        return list(rows.values())

    def end(self, id: int) -> UrlRow | None:
        """None if a URL on the way is out of the graph, or the way goes round in a circle."""
        return next((row for row in self.way(id) if _next(row) is None), None)


def _next(row: UrlRow) -> int | None:
    return row.target_id if row.state is State.REDIRECT else None
