"""A URL's next visit: of what kind it is, when it is due, and what decided that."""

import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from frontrank.common.text import duration
from frontrank.config.ranking import CONTENT, DEFAULT
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.storage.database import Database
from frontrank.storage.plan.hint_sources import root_sources
from frontrank.storage.plan.revisits import PlanAt, PlannedUrl
from frontrank.storage.records import ASKED_FOR, BROKEN, WORKING, Entry, State, UrlRow
from frontrank.storage.urls import urls_by_id

Kind = Literal["new", "retry", "revisit"]
# The ways in which a URL is known, other than by links.
ENTRIES = {
    Entry.SEED: "a seed",
    Entry.ADDED: "added by hand",
    Entry.SITEMAP: "in a sitemap",
    Entry.LOG: "in an access log",
    Entry.PRESET: "in its platform's list of pages",
    Entry.IMAGE: "an image on a page",
    Entry.HINT: "announced as new",
}
_NOTABLY = 2.0  # Times the average rank, or that part of it.


class NextVisit(NamedTuple):
    kind: Kind
    due_at: float | None  # None if it is new, or has been asked for.
    chance_changed: float | None  # Since it last worked. None if it never has.
    why: str
    hint: str | None = None  # The URL of the source that has announced a change.
    priority: float | None = None  # Among the retries and revisits.


async def next_visits(
    db: Database, planner: Planner, rows: Sequence[UrlRow], plan: PlanAt | None = None
) -> dict[int, NextVisit]:
    """Describe the next visit of each of the URLs that will have one."""
    new = [row for row in rows if row.state is State.QUEUED or (row.due_at and not row.visited_at)]
    finders = await urls_by_id(db, {row.found_on for row in new if row.found_on is not None})
    sources = {s.id: s.url for s in await root_sources(db)} if any(r.hinted for r in new) else {}
    visits = {}
    for row in new:
        hint = sources.get(row.hinted)
        why = f"announced by {hint}" if hint and row.due_at is None else _why_new(row, finders)
        visits[row.id] = NextVisit("new", None, None, why, hint)
    others = {row.id: row for row in rows if row.due_at is not None and row.id not in visits}
    if not others:
        return visits
    plan = plan or await planner.at(db, time.time(), others)
    for id, planned in (await plan.describe(others)).items():
        row, due_at = others[id], planned.due_at
        is_retry = bool(row.attempts) and row.state is not State.REDIRECT
        if due_at == ASKED_FOR:
            why = "asked for"
        elif planned.hint:
            why = f"{planned.hint} says that it has changed"
            due_at = min(due_at, max(plan.now, (row.visited_at or 0) + plan.min_interval))
        elif is_retry:
            why = _why_retry(row)
        else:
            why = _why_revisit(row, planner, planned)
        chance = round(planned.chance_changed, 4) if row.counts_as_working else None
        kind: Kind = "retry" if is_retry else "revisit" if row.visited_at else "new"
        visits[id] = NextVisit(kind, due_at or None, chance, why, planned.hint, planned.priority)
    return visits


def _why_new(row: UrlRow, finders: dict[int, str]) -> str:
    if row.due_at == ASKED_FOR:
        return "asked for"
    if row.found_on is not None and not row.entry & (Entry.SEED | Entry.ADDED):
        return f"found on {finders[row.found_on]}"
    entries = (words for bit, words in ENTRIES.items() if row.entry & bit)
    return next(entries, "found on a page")


def _why_retry(row: UrlRow) -> str:
    if row.state in BROKEN and not row.doubted:
        return f"{row.reason or row.state}: to see if it has been fixed"
    return row.reason if row.doubted and row.reason else f"its last visit failed: {row.reason}"


def _why_revisit(row: UrlRow, planner: Planner, planned: PlannedUrl) -> str:
    every = f"every {duration(planned.due_at - (row.visited_at or 0))}"
    changes = "seen to change" if planned.changes >= 0.5 else "no change seen lately"
    if row.state not in WORKING:
        what = "a redirect" if row.state is State.REDIRECT else "an outside link"
        return f"{every}: {what}, {changes}"
    if row.state is State.FETCHED and (rule := planner.rule_for(row.url)):
        return f"{every}, by {rule.label}"
    rank = "rank" if planner.ranking in (DEFAULT, CONTENT) else f"rank in {planner.ranking}"
    if planned.weight >= _NOTABLY:
        causes = [f"{planned.weight:,.0f}× the average {rank}"]
    else:
        causes = [f"{'a low' if planned.weight <= 1 / _NOTABLY else 'an average'} {rank}"]
    if (boost := planner.boost(row.url)) != 1:
        causes.append(f"boosted ×{boost:g}")
    if planned.trials:
        causes.append("may list recent changes")
    return f"{every}: {', '.join(causes)}, {changes}"
