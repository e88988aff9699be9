"""People's visits, as counts by page and referrer, and how far each access log has been counted.

A visit loses half its weight for every 30 days that it is older than the newest visit. Weights
are stored as on an `epoch` day, so that the table is rewritten once a month and not every day.
"""

from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta

ENTRY = -1  # As a source: the visit came from outside the crawl.
HALF_LIFE_DAYS = 30
FADED = 0.01  # What is left of one visit after 200 days. Less than this is deleted.
_ROWS_AT_ONCE = 50_000


class Usage(NamedTuple):
    """By URL id as it was requested, so before redirects and duplicates are folded."""

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    visits: NDArray[np.float64]


@dataclass
class UsageState:
    version: int = 0  # Grows when the counts change.
    epoch: int = 0  # Days, as `date.toordinal` numbers them.
    newest: int = 0
    lines: dict[str, int] = field(default_factory=dict)  # All that were read, by what they were.
    problems: list[str] = field(default_factory=list)  # With the logs, at the last look.

    def weight(self, day: int) -> float:
        """Of a visit on that day, as it is stored."""
        return float(2 ** ((day - self.epoch) / HALF_LIFE_DAYS))


@dataclass
class LogPosition:
    id: int
    origin: str
    fingerprint: str = ""
    lines: int = 0
    stamp: str = ""


async def usage_state(db: Database) -> UsageState:
    return UsageState(**await get_meta(db, "usage", {}))


async def save_usage_state(db: Database, state: UsageState) -> None:
    await set_meta(db, "usage", asdict(state))


async def usage_version(db: Database) -> int:
    return (await usage_state(db)).version


async def read_usage(db: Database) -> Usage:
    """The visits as they weigh now."""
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
    targets, sources, weights = np.concatenate(parts).T
    return Usage(
        sources.astype(np.int32), targets.astype(np.int32), weights / state.weight(state.newest)
    )


async def asset_ids(db: Database) -> list[int]:
    """URLs that look like pages in a log, and turned out to be what a page loads by itself."""
    endings = ("css", "javascript", "json", "event-stream")
    kinds = ["image/%", "font/%", *(f"%{ending}" for ending in endings)]
    sql = f"SELECT id FROM documents WHERE {' OR '.join(['media_type LIKE ?'] * len(kinds))}"
    return [id for (id,) in await db.fetch(sql, *kinds)]


async def add_visits(db: Database, weights: Mapping[tuple[int, int], float]) -> None:
    """By (target, source)."""
    await db.insert(
        "visits",
        ("target_id", "source_id", "weight"),
        sorted((*pair, weight) for pair, weight in weights.items()),
        "(target_id, source_id) DO UPDATE SET weight = visits.weight + excluded.weight",
    )


async def advance(db: Database, state: UsageState, day: int) -> list[int]:
    """Take note of a visit on this day. Return the pages whose last visits have faded by it."""
    state.newest = max(state.newest, day)
    if state.newest - state.epoch < HALF_LIFE_DAYS:
        return []
    left = 2 ** max((state.epoch - state.newest) / HALF_LIFE_DAYS, -100)
    state.epoch = state.newest
    sql = "SELECT target_id FROM visits GROUP BY target_id HAVING max(weight) < ?"
    unvisited = [id for (id,) in await db.fetch(sql, FADED / left)]
    await db.execute("DELETE FROM visits WHERE weight < ?", FADED / left)
    await db.execute("UPDATE visits SET weight = weight * ?", left)
    return unvisited


async def visits_to(db: Database, id: int) -> float | None:
    """With those to its redirects and duplicates. None if no log has shown any visit."""
    if not (state := await usage_state(db)).version:
        return None
    sql = (
        "SELECT sum(weight) FROM visits"
        " WHERE target_id IN (SELECT id FROM url_rows WHERE id = ? OR target_id = ?)"
    )
    return round((await db.value(sql, id, id) or 0) / state.weight(state.newest), 2)


async def log_positions(db: Database) -> list[LogPosition]:
    sql = "SELECT id, origin, fingerprint, lines, stamp FROM access_logs ORDER BY id"
    return [LogPosition(*row) for row in await db.fetch(sql)]


async def save_log_position(db: Database, position: LogPosition) -> None:
    columns = ("id", "origin", "fingerprint", "lines", "stamp")
    await db.upsert("access_logs", columns, [astuple(position)])
