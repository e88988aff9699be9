"""A URL's next visit: of what kind it is, when it is due, and what decided that."""

import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from frontrank.common.text import duration
from frontrank.config.ranking import DEFAULT
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.storage.database import Database
from frontrank.storage.records import ASKED_FOR, BROKEN, WORKING, Entry, State, UrlRow
from frontrank.storage.urls import urls_by_id

Kind = Literal["new", "retry", "revisit"]
_ENTRIES = {
    Entry.SEED: "a seed",
    Entry.ADDED: "added by hand",
    Entry.SITEMAP: "in a sitemap",
    Entry.LOG: "in an access log",
}
_NOTABLY = 2.0  # Times the average rank, or that part of it.


class NextVisit(NamedTuple):
    kind: Kind
    due_at: float | None  # None if it is new, or has been asked for.
    chance_changed: float | None  # Since it last worked. None if it never has.
    why: str


async def next_visits(
    db: Database, planner: Planner, rows: Sequence[UrlRow], now: float | None = None
) -> dict[int, NextVisit]:
    """For those of the URLs that will have one."""
    now = time.time() if now is None else now
    new = [row for row in rows if row.state is State.QUEUED or (row.due_at and not row.visited_at)]
    finders = (
        await urls_by_id(db, {r.found_on for r in new if r.found_on is not None}) if new else {}
    )
    visits = {row.id: NextVisit("new", None, None, _why_new(row, finders)) for row in new}
    others = {row.id: row for row in rows if row.due_at is not None and row.id not in visits}
    if not others:
        return visits
    plan = await planner.schedule(db, now, list(others))
    columns = (
        plan.records["id"],
        plan.due_at,
        plan.still_fresh,
        plan.weights,
        plan.records["changes"],
    )
    for id, due_at, fresh, weight, changes in zip(*(c.tolist() for c in columns), strict=True):
        row = others[id]
        is_retry = row.attempts and row.state is not State.REDIRECT
        if due_at == ASKED_FOR:
            why = "asked for"
        elif is_retry:
            why = _why_retry(row)
        else:
            every = duration(due_at - (row.visited_at or now))
            why = _why_revisit(row, planner, every, weight, has_changed=changes >= 0.5)
        chance = round(1 - fresh, 4) if row.counts_as_working else None
        kind: Kind = "retry" if is_retry else "revisit" if row.visited_at else "new"
        visits[id] = NextVisit(kind, due_at or None, chance, why)
    return visits


def _why_new(row: UrlRow, finders: dict[int, str]) -> str:
    if row.due_at == ASKED_FOR:
        return "asked for"
    if row.found_on is not None and not row.entry & (Entry.SEED | Entry.ADDED):
        return f"found on {finders[row.found_on]}"
    return next((words for bit, words in _ENTRIES.items() if row.entry & bit), "found on a page")


def _why_retry(row: UrlRow) -> str:
    if row.state in BROKEN and not row.doubted:
        return f"{row.reason or row.state}: to see if it has been mended"
    return row.reason if row.doubted and row.reason else f"its last visit failed: {row.reason}"


def _why_revisit(
    row: UrlRow, planner: Planner, every: str, weight: float, *, has_changed: bool
) -> str:
    if row.hinted:
        return "its sitemap says that it has changed"
    if row.state not in WORKING:
        what = "redirect" if row.state is State.REDIRECT else "outside link"
        return f"every {every}, as for any {what}"
    if planner.reads_urls and (rule := planner.rule_for(row.url)):
        return f"every {every}, by {rule.label}"
    rank = "rank" if planner.ranking == DEFAULT else f"rank in {planner.ranking}"
    if weight >= _NOTABLY:
        causes = [f"{weight:,.0f}× the average {rank}"]
    else:
        causes = [f"{'a low' if weight <= 1 / _NOTABLY else 'an average'} {rank}"]
    if planner.reads_urls and (boost := planner.boost(row.url)) != 1:
        causes.append(f"boosted ×{boost:g}")
    causes.append("seen to change" if has_changed else "no change seen lately")
    return f"every {every}: {', '.join(causes)}"
