"""Where each host's requests went in the last seven days, and how fresh they kept it."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Literal, NamedTuple

from frontrank.storage.database import Database, Row

_DAYS = 7


class WeekTotals(NamedTuple):
    requests: int = 0
    changes_found: int = 0
    freshness: float | None = None  # The mean of the days on which it was measured.


async def add_to_accounts(
    db: Database,
    column: Literal["requests", "changes_found"],
    counts: Mapping[int, int],
    now: float,
) -> None:
    """Add to today's figure for each of these host ids."""
    rows = [(host_id, _day(now), count) for host_id, count in counts.items()]
    conflict = f"(host_id, day) DO UPDATE SET {column} = host_days.{column} + excluded.{column}"
    await db.insert("host_days", ("host_id", "day", column), rows, conflict)


async def save_freshness(db: Database, by_host: Mapping[int, float], now: float) -> None:
    """Store today's freshness, and delete the days that no longer count."""
    rows = [(host_id, _day(now), freshness) for host_id, freshness in by_host.items()]
    await db.upsert("host_days", ("host_id", "day", "freshness"), rows, keys=2)
    await db.execute("DELETE FROM host_days WHERE day NOT BETWEEN ? AND ?", *_week(now))


async def week_totals(db: Database, host_ids: list[int], now: float) -> dict[int, WeekTotals]:
    rows = await db.fetch(
        "SELECT host_id, sum(requests), sum(changes_found), avg(freshness) FROM host_days"
        " WHERE host_id IN (??) AND day BETWEEN ? AND ? GROUP BY host_id",
        host_ids,
        *_week(now),
    )
    return {id: WeekTotals(int(made), int(found), fresh) for id, made, found, fresh in rows}


async def changes_since(db: Database, time: float) -> Row:
    """Count the pages that visits since this time have found edited, new, or broken or moved."""
    [counts] = await db.fetch(
        f"""SELECT
            count(*) FILTER (WHERE first_visited_at < {time} AND changed_at >= {time}),
            count(*) FILTER (WHERE first_visited_at >= {time} AND state = 'fetched'),
            count(*) FILTER (WHERE worked_at IS NOT NULL
                AND state IN ('dead', 'forbidden', 'redirect')
                AND EXISTS (SELECT 1 FROM history WHERE url_id = id AND at >= {time}))
        FROM url_rows LEFT JOIN documents USING (id) WHERE visited_at >= {time}"""
    )
    return counts


def _day(now: float) -> str:
    return date.fromtimestamp(now).isoformat()


def _week(now: float) -> tuple[str, str]:
    return (date.fromtimestamp(now) - timedelta(days=_DAYS - 1)).isoformat(), _day(now)
