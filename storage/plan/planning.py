"""What the planner reads and writes: each URL's history of changes, and its interval."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from frontrank.storage.database import Database, Row
from frontrank.storage.plan.revisits import URL_OF_ROW
from frontrank.storage.records import Entry

_FOLLOWS_PLAN = (
    "due_at > 0 AND visited_at IS NOT NULL AND doubted = 0"
    " AND (state IN ('dead', 'forbidden', 'failed', 'login')"
    " OR attempts = 0 AND state IN ('fetched', 'duplicate', 'redirect', 'external'))"
)
# What the planner reads of each URL, by the name that it uses.
PLAN_INPUTS = {
    "id": "id",
    "host_id": "host_id",
    "visited_at": "visited_at",
    "due_at": "due_at",
    "attempts": "attempts",
    "is_page": "CAST(state = 'fetched' AS INT)",
    "is_retry": "CAST(state IN ('failed', 'login') AS INT)",
    "is_temporary": "CASE WHEN state = 'redirect' AND http_status IN (302, 303, 307)"
    " THEN 1 ELSE 0 END",
    "checks": "coalesce(plan_checks, 0)",
    "changes": "coalesce(plan_changes, 0)",
    "watched": "coalesce(plan_watched, 0)",
    "trials": "coalesce(plan_trials, 0)",
    "weight": "coalesce(plan_weight, 0)",
    "rate": "coalesce(plan_rate, 0)",
    "interval": "coalesce(plan_interval, 0)",
}


class StoredHistory(NamedTuple):
    checks: float
    changes: float
    watched: float
    trials: int
    rate: float | None


async def plan_inputs(db: Database, ids: list[int] | range, *, with_urls: bool) -> Sequence[Row]:
    """Return PLAN_INPUTS, and perhaps the URL, for those of the ids that the planner decides on."""
    columns = [*PLAN_INPUTS.values(), URL_OF_ROW] if with_urls else PLAN_INPUTS.values()
    select = f"SELECT {', '.join(columns)} FROM url_rows WHERE ({_FOLLOWS_PLAN}) = TRUE"
    if isinstance(ids, range):
        return await db.fetch(f"{select} AND id >= ? AND id < ?", ids.start, ids.stop)
    return await db.look_up(f"{select} AND id IN (??)", ids)


async def planned_urls(db: Database, ids: range) -> Sequence[Row]:
    """Return (id, URL) for those of the ids that have a next visit."""
    sql = f"SELECT id, {URL_OF_ROW} FROM url_rows WHERE id >= ? AND id < ? AND due_at + 0 > 0"
    return await db.fetch(sql, ids.start, ids.stop)


async def save_plans(db: Database, rows: Sequence[Row]) -> None:
    """Store (weight, rate, interval, due time, id) for some URLs."""
    await db.update("url_rows", ("plan_weight", "plan_rate", "plan_interval", "due_at", "id"), rows)


async def visited_since(db: Database, time: float) -> int:
    return int(await db.value("SELECT count(*) FROM url_rows WHERE visited_at >= ?", time))


async def histories_of(db: Database, ids: list[int]) -> dict[int, StoredHistory]:
    columns = ", ".join(PLAN_INPUTS[name] for name in ("checks", "changes", "watched", "trials"))
    rows = await db.look_up(f"SELECT id, {columns}, plan_rate FROM url_rows WHERE id IN (??)", ids)
    return {id: StoredHistory(*rest) for id, *rest in rows}


async def save_histories(db: Database, rows: Sequence[Row]) -> None:
    """Store (checks, changes, watched, trials, id) for some URLs."""
    columns = ("plan_checks", "plan_changes", "plan_watched", "plan_trials", "id")
    await db.update("url_rows", columns, rows)


async def start_histories(db: Database, watched: Mapping[int, float]) -> None:
    """Credit URLs that have not been visited yet with some seconds without a change."""
    rows = [(seconds, id) for id, seconds in watched.items()]
    await db.update("url_rows", ("plan_watched", "id"), rows)


async def host_histories(db: Database, host_ids: list[int]) -> dict[int, tuple[float, float]]:
    """Return (changes, watched) for those of the hosts that have had a revisit."""
    sql = "SELECT host_id, changes, watched FROM host_histories WHERE host_id IN (??)"
    return {id: (changes, watched) for id, changes, watched in await db.look_up(sql, host_ids)}


async def save_host_histories(db: Database, rows: Sequence[Row]) -> None:
    await db.upsert("host_histories", ("host_id", "changes", "watched"), rows)


async def drop_histories_after(db: Database, time: float) -> None:
    """Drop what was learned while the clock was ahead, since it counts time that never passed."""
    future = "FROM url_rows WHERE visited_at > ?"
    await db.execute(f"DELETE FROM host_histories WHERE host_id IN (SELECT host_id {future})", time)
    await db.execute(
        "UPDATE url_rows SET plan_checks = NULL, plan_changes = NULL, plan_watched = NULL"
        " WHERE visited_at > ?",
        time,
    )


async def seeds_among(db: Database, ids: list[int]) -> set[int]:
    """Return those of the ids that are seeds, or that a seed redirects to."""
    rows = await db.look_up(
        "SELECT page.id FROM url_rows AS page"
        " LEFT JOIN url_rows AS finder ON finder.id = page.found_on AND finder.state = 'redirect'"
        " WHERE page.id IN (??) AND ((page.entry | coalesce(finder.entry, 0)) & ?) > 0",
        ids,
        Entry.SEED.value,
    )
    return {id for (id,) in rows}
