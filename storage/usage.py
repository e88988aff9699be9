"""Read people's visits, which features/usage counts by page and referrer.

A visit loses half its weight for every 30 days that it is older than the newest visit. Weights
are stored as on an `epoch` day, so that the table is rewritten once a month and not every day.
"""

from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.urls import key_of

ENTRY = -1  # As a source: the visit came from outside the crawl.
HALF_LIFE_DAYS = 30
_ROWS_AT_ONCE = 50_000
_FOUND_SINCE = "unlinked_visits JOIN url_keys USING (url_key)"  # The crawl knows these URLs now.


class Usage(NamedTuple):
    """By URL id as it was requested, so before redirects and duplicates are resolved."""

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    visits: NDArray[np.float64]


@dataclass
class UsageState:
    version: int = 0  # Grows when the counts change.
    epoch: int = 0  # Days, as `date.toordinal` numbers them.
    newest: int = 0  # The day of the latest visit.
    read_on: int = 0  # The day, by this machine's clock, on which that was read.
    lines: dict[str, int] = field(default_factory=dict)  # All that were read, by what they were.
    problems: list[str] = field(default_factory=list)  # With the logs, at the last look.

    def weight(self, day: int) -> float:
        """Return the stored weight of a visit on that day."""
        return float(2 ** ((day - self.epoch) / HALF_LIFE_DAYS))


async def usage_state(db: Database) -> UsageState:
    return UsageState(**await get_meta(db, "usage", {}))


async def save_usage_state(db: Database, state: UsageState) -> None:
    await set_meta(db, "usage", asdict(state))


async def count_found_visits(db: Database) -> int:
    """Count the rows of visits to URLs that were found later. It grows without a new version."""
    return int(await db.value(f"SELECT count(*) FROM {_FOUND_SINCE}"))


async def read_usage(db: Database) -> Usage:
    """Return the visits as they weigh now. A pair of pages may come more than once."""
    sql = (
        "SELECT target_id, source_id, weight FROM visits WHERE (target_id, source_id) > (?, ?)"
        f" ORDER BY target_id, source_id LIMIT {_ROWS_AT_ONCE}"
    )
    parts, last = [np.zeros((0, 3))], (-1, 0)
    async with db.snapshot():
        state = await usage_state(db)
        while rows := await db.fetch(sql, *last):
            parts.append(np.array(list(map(tuple, rows)), np.float64))
            last = rows[-1][0], rows[-1][1]
        if rows := await db.fetch(f"SELECT id, source_id, weight FROM {_FOUND_SINCE}"):
            parts.append(np.array(list(map(tuple, rows)), np.float64))
    targets, sources, weights = np.concatenate(parts).T
    return Usage(
        sources.astype(np.int32), targets.astype(np.int32), weights / state.weight(state.newest)
    )


async def without_assets(db: Database, usage: Usage) -> Usage:
    """Leave out the URLs that look like pages in a log, but are what a page loads by itself."""
    endings = ("css", "javascript", "json", "event-stream")
    kinds = ["image/%", "font/%", *(f"%{ending}" for ending in endings)]
    sql = f"SELECT id FROM documents WHERE {' OR '.join(['media_type LIKE ?'] * len(kinds))}"
    is_page = ~np.isin(usage.targets, await db.column(sql, *kinds))
    return Usage(usage.sources[is_page], usage.targets[is_page], usage.visits[is_page])


async def visits_to(db: Database, id: int) -> float | None:
    """Return the visits to a URL and its aliases, or None if no log has shown any visit."""
    if not (state := await usage_state(db)).version:
        return None
    urls = await db.mapping("SELECT id, url FROM urls WHERE id = ? OR target_id = ?", id, id)
    weight = await db.value(
        "SELECT sum(weight) FROM (SELECT weight FROM visits WHERE target_id IN (??)"
        " UNION ALL SELECT weight FROM unlinked_visits WHERE url_key IN (??)) AS all_visits",
        list(urls),
        list(map(key_of, urls.values())),
    )
    return round((weight or 0) / state.weight(state.newest), 2)
