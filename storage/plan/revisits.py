"""The stored plan of revisits, and the one expression that gives each URL its priority.

The planner stores an interval for each URL, and rewrites it only when it has drifted. Priorities
grow with time, so they are worked out by each query, inside the database.
"""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from frontrank.storage.database import Database, Row
from frontrank.storage.meta import Meta, get_meta, set_meta
from frontrank.storage.plan.accounts import save_freshness

_IS_EARLY_RETRY = "(state = 'failed' AND attempts <= 3 OR doubted = 1) AND due_at > visited_at"
# Every run finishes what earlier ones began. Only revisits go back to what has been visited.
UNFINISHED = "(due_at = 0 OR state = 'failed' OR doubted = 1 OR visited_at IS NULL)"
# Not `IS NOT NULL`, for which SQLite would visit the rows in the slow order of an index.
_HAS_NEXT_VISIT = "coalesce(due_at, -1) >= 0"
_IS_HINTED = "hinted > 0 AND hinted IN (SELECT id FROM hint_sources WHERE is_trusted = 1)"
_HINT_PRECISION = """CASE WHEN hinted = 0 THEN 0 ELSE coalesce(
    (SELECT hint_precision * is_trusted FROM hint_sources WHERE hint_sources.id = hinted), 0) END"""
# A page that has probably changed is worth a request now at nearly any budget.
_HINT_WORTH = 10_000
_FRESH_WEIGHT = "fresh_weight"  # Its name in `meta`.
_FOREVER = 1e300  # SQL has no literal for infinity.
_ROWS_OF_JSON = {
    "sqlite": "SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'),"
    " json_extract(value, '$[2]') FROM json_each(?)",
    "postgres": "SELECT (value->>0)::bigint, (value->>1)::float8, (value->>2)::float8"
    " FROM json_array_elements(?::text::json)",
}

URL_OF_ROW = "(SELECT origin FROM hosts WHERE hosts.id = host_id) || path"


class Revisits(NamedTuple):
    """Which visited URLs are wanted again. By default none is."""

    due_by: float = -1.0
    visited_before: float = math.inf
    needs_hints: bool = True  # A run that visits every page anyway does not.

    @property
    def wants_any(self) -> bool:
        return self.due_by >= 0


class DueUrl(NamedTuple):
    id: int
    host_id: int
    url: str
    priority: float  # If it was asked for, the time since its last visit.
    asked_for: int
    visited: int
    etag: str | None  # Only if its last response that counted was a good one, as is the next.
    last_modified: str | None
    reader: int | None  # The fingerprint of the parser that read what is stored, if that is whole.


class PlannedUrl(NamedTuple):
    priority: float
    due_at: float
    weight: float
    chance_changed: float
    changes: float
    trials: int
    hint: str | None  # The URL of the trusted source that has announced a change.


def wanted(now: float, revisits: Revisits, min_interval: float = 0.0) -> str:
    """Return the SQL condition for the URLs that a run is to request, other than new ones."""
    if not revisits.wants_any:
        return f"due_at <= {now} AND {UNFINISHED}"
    due_by, visited_before = min(revisits.due_by, _FOREVER), min(revisits.visited_before, _FOREVER)
    if due_by == _FOREVER:
        return (
            f"{_HAS_NEXT_VISIT}"
            f" AND (visited_at < {visited_before} OR due_at + 0 <= {now} AND {UNFINISHED})"
        )
    is_due = f"due_at <= {due_by} AND visited_at < {visited_before} OR {UNFINISHED}"
    return (
        f"(due_at <= {max(now, due_by)} AND ({is_due}) OR {_IS_HINTED} AND due_at + 0 > 0"
        f" AND visited_at < {min(visited_before, now - min_interval)})"
    )


@dataclass(frozen=True)
class PlanAt:
    """Queries on the plan as it stands at the time `now`.

    A URL's priority is its age over its interval, plus 1 once it is due. So a budget that is too
    small stretches all intervals alike. A trusted hint adds far more, in proportion to its
    source's precision, and more for a page of higher rank.
    """

    db: Database
    now: float
    usual_interval: float  # For a URL that has not been planned yet, as is the next.
    usual_rate: float
    min_interval: float
    # By URL id: intervals and due times that follow from new settings, and are not stored yet.
    unsaved: Mapping[int, tuple[float, float]] = field(default_factory=dict)

    async def best(
        self, revisits: Revisits, host_ids: list[int] | None, limit: int | None
    ) -> list[int]:
        """Return the ids with the highest priority, best first, but for those asked for."""
        rows = await self._select(
            f"SELECT id FROM {self._rows} WHERE {self._wanted(revisits, host_ids)}"
            " AND coalesce(due_at, 0) <> 0"
            f" ORDER BY {self._priority} DESC, id LIMIT {2**31 if limit is None else limit}"
        )
        return [id for (id,) in rows]

    async def count(self, revisits: Revisits, host_ids: list[int] | None) -> int:
        """Return how many ids `best` has in all."""
        condition = f"{self._wanted(revisits, host_ids)} AND due_at <> 0"
        if revisits == Revisits(math.inf) and host_ids is None:  # An index answers this.
            return int(await self.db.value("SELECT count(*) FROM url_rows WHERE due_at > 0"))
        [(count,)] = await self._select(f"SELECT count(*) FROM {self._rows} WHERE {condition}")
        return int(count)

    async def places(self, ids: Collection[int], lowest: float) -> dict[int, int]:
        """Return where these ids stand among all of `best`, from 0. None is below `lowest`."""
        rows = await self._select(
            f"""SELECT id, place - 1 FROM (
                SELECT id, row_number() OVER (ORDER BY {self._priority} DESC, id) AS place
                FROM {self._rows}
                WHERE coalesce(due_at, 0) > 0 AND {self._priority} >= {lowest - 1e-6}
            ) AS plan WHERE id IN (??)""",
            list(ids),
        )
        return {row[0]: row[1] for row in rows}

    async def due_urls(
        self,
        revisits: Revisits,
        *,
        limit: int,
        per_host: bool,
        host_ids: list[int] | None = None,
        but_not: Collection[int] = (),
    ) -> list[DueUrl]:
        """Return the best URLs to request, of all hosts or of each, asked-for ones first."""
        condition = self._wanted(revisits, host_ids)
        if but_not:
            condition += f" AND host_id NOT IN ({_listed(but_not)})"
        priority = (
            f"CASE WHEN due_at = 0 THEN coalesce({self.now} - visited_at, 1e18)"
            f" ELSE {self._priority} END"
        )
        order = f"ORDER BY due_at = 0 DESC, {priority} DESC, id"
        if per_host:
            ids = f"""SELECT id FROM (
                SELECT id, row_number() OVER (PARTITION BY host_id {order}) AS place
                FROM url_rows WHERE {condition}) AS plan WHERE place <= {limit}"""
        else:
            ids = f"SELECT id FROM url_rows WHERE {condition} {order} LIMIT {limit}"
        worked = (
            "due_at > 0 AND worked_at IS NOT NULL AND state IN ('fetched', 'duplicate', 'failed')"
        )
        rows = await self.db.fetch(
            f"""SELECT id, host_id, {URL_OF_ROW}, {priority}, CAST(due_at = 0 AS INT),
                CAST(visited_at IS NOT NULL AS INT),
                CASE WHEN {worked} THEN etag END, CASE WHEN {worked} THEN last_modified END,
                CASE WHEN is_incomplete = 0 THEN reader END
            FROM url_rows LEFT JOIN documents USING (id) WHERE id IN ({ids})"""
        )
        return [DueUrl(*row) for row in rows]

    async def describe(self, ids: Collection[int]) -> dict[int, PlannedUrl]:
        """Return the plan for those of the URLs that have a next visit."""
        only_these = replace(
            self, unsaved={id: self.unsaved[id] for id in ids if id in self.unsaved}
        )
        rows = await only_these._select(
            f"""SELECT id, {self._priority}, due_at, coalesce(plan_weight, 1),
                1 - {self._still_fresh}, coalesce(plan_changes, 0), coalesce(plan_trials, 0),
                (SELECT url FROM hint_sources WHERE hint_sources.id = hinted AND is_trusted = 1)
            FROM {only_these._rows} WHERE id IN (??) AND due_at + 0 >= 0""",
            list(ids),
        )
        return {id: PlannedUrl(*rest) for id, *rest in rows}

    async def freshness(self, visited: Collection[int] = ()) -> tuple[float, float] | None:
        """Return the share of the fetched rank that is up to date, before and after some visits.

        A measurement from about the same time is used again, so that this agrees with `status`.
        """
        select = f"SELECT {self._weight_sums} FROM url_rows WHERE state || '' = 'fetched'"
        measured_at, total, fresh = await get_meta(self.db, _FRESH_WEIGHT, [-_FOREVER, 0, 0])
        if not total or abs(self.now - measured_at) > self.usual_interval / 100:
            [(total, fresh)] = await self.db.fetch(f"{select} AND {_HAS_NEXT_VISIT}")
        [(some, some_fresh)] = await self.db.fetch(f"{select} AND id IN (??)", list(visited))
        return (fresh / total, min((fresh + some - some_fresh) / total, 1.0)) if total else None

    async def measure_freshness(self) -> None:
        """Store the share of the fetched rank that is up to date, in all and on each host."""
        db = self.db
        hosts = await db.fetch(
            f"SELECT host_id, {self._weight_sums} FROM url_rows"
            f" WHERE state || '' = 'fetched' AND {_HAS_NEXT_VISIT} GROUP BY host_id"
        )
        total, fresh = sum(row[1] for row in hosts), sum(row[2] for row in hosts)
        async with db.transaction():
            await set_meta(db, _FRESH_WEIGHT, [self.now, total, fresh])
            await set_meta(db, Meta.FRESHNESS, fresh / total if total else None)
            await save_freshness(db, {id: part / whole for id, whole, part in hosts}, self.now)

    @property
    def _priority(self) -> str:
        """The first retries go by their backoff, and an outside link's first check counts as due.

        Later tries at a broken URL fall due early too, but must not take the pages' budget.
        """
        age = f"({self.now} - visited_at)"
        interval = f"coalesce(plan_interval, {self.usual_interval})"
        is_due = f"CASE WHEN due_at <= {self.now} THEN 1 ELSE 0 END"
        return f"""(CASE WHEN visited_at IS NULL THEN 2
                WHEN attempts = 0 THEN {age} / {interval} + {is_due}
                WHEN {_IS_EARLY_RETRY} THEN {age} / (due_at - visited_at) + {is_due}
                ELSE {age} / {interval} END
            + CASE WHEN hinted = 0 THEN 0
                ELSE {_HINT_WORTH} * (1 + coalesce(plan_weight, 1)) * {_HINT_PRECISION} END)"""

    @property
    def _still_fresh(self) -> str:
        """The complement of `revisits.chance_changed`, times the chance that a hint is false."""
        age = f"CASE WHEN worked_at < {self.now} THEN {self.now} - worked_at ELSE 0 END"
        return f"(1 - {_HINT_PRECISION}) / (1 + coalesce(plan_rate, {self.usual_rate}) * {age})"

    @property
    def _weight_sums(self) -> str:
        weight = "coalesce(plan_weight, 1)"
        return f"coalesce(sum({weight}), 0), coalesce(sum({weight} * {self._still_fresh}), 0)"

    def _wanted(self, revisits: Revisits, host_ids: list[int] | None) -> str:
        condition = wanted(self.now, revisits, self.min_interval)
        if host_ids is not None:
            condition += f" AND host_id IN ({_listed(host_ids)})"
        return condition

    @property
    def _rows(self) -> str:
        """The table of URLs, with the unsaved values in place of the stored ones."""
        if not self.unsaved:
            return "url_rows"
        others = (
            "host_id, state, attempts, doubted, hinted, visited_at, worked_at,"
            " plan_changes, plan_trials, plan_weight, plan_rate"
        )
        # CROSS JOIN makes SQLite go through `unsaved`, which has no index, only once.
        return f"""(SELECT id, new_interval AS plan_interval, new_due_at AS due_at, {others}
                FROM unsaved CROSS JOIN url_rows WHERE id = url_id
            UNION ALL SELECT id, plan_interval, due_at, {others}
                FROM url_rows WHERE id NOT IN (SELECT url_id FROM unsaved)) AS planned"""

    async def _select(self, sql: str, *parameters: object) -> Sequence[Row]:
        """Run a query on `_rows`. The unsaved values travel as JSON, as a reader may not write."""
        if not self.unsaved:
            return await self.db.fetch(sql, *parameters)
        table = "unsaved (url_id, new_interval, new_due_at) AS MATERIALIZED"
        values = json.dumps([(id, *pair) for id, pair in self.unsaved.items()])
        return await self.db.fetch(
            f"WITH {table} ({_ROWS_OF_JSON[self.db.dialect]}) {sql}", values, *parameters
        )


def _listed(ids: Collection[int]) -> str:
    return ", ".join(map(str, ids)) or "-1"
