"""The part of the plan that a budget covers: when it starts, and what it buys."""

import time
from typing import NamedTuple

from frontrank.common.text import counted, percent
from frontrank.config.crawl import Revisit
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.budget import spent_today
from frontrank.queries.holds import Hold, current_hold, daily_limit, next_midnight
from frontrank.queries.queue import Plan
from frontrank.storage.database import Database


class NextBudget(NamedTuple):
    """The requests that the daemon has left for a day, or that the next `crawl` may make."""

    requests: int
    revisit: Revisit
    starts_at: float | None  # None if a person or cron decides.
    ends_at: float | None  # What falls due by then is included.
    hold: Hold | None


async def next_budget(db: Database, settings: Settings) -> NextBudget | None:
    """Return None if no budget is set."""
    now, hold = time.time(), await current_hold(db, settings)
    if per_day := await daily_limit(db) or settings.serve.requests_per_day:
        start = (hold.until if hold else None) or now
        left = per_day - await spent_today(db, start)
        starts_at = None if hold and hold.until is None else start
        return NextBudget(max(left, 0), "due", starts_at, next_midnight(start), hold)
    if settings.crawl.max_pages:
        return NextBudget(
            settings.crawl.max_pages, settings.crawl.revisit or "all", None, None, hold
        )
    return None


def what_it_buys(plan: Plan) -> str | None:
    """Return a sentence on the freshness that the plan's counted requests bring."""
    if not plan.requests or plan.freshness is None or plan.freshness_after is None:
        return None
    before, after = percent(plan.freshness), percent(plan.freshness_after)
    verb = "keep" if before == after else "raise"
    change = f"at {before}" if before == after else f"from {before} to {after}"
    ending = "s" if plan.requests == 1 else ""
    return f"{counted(plan.requests, 'request')} {verb}{ending} freshness {change}."
