"""What holds requests back, and until when: a pause, closed hours, a spent budget or its pace."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from frontrank.config.crawl import Revisit
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.budget import pace_allows_at, spent_today
from frontrank.crawler.frontier.politeness import pace_for
from frontrank.storage.database import Database
from frontrank.storage.engines import is_alive, reports
from frontrank.storage.hosts import counts_by_host, host_at, hosts_by_id
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.plan.queue import has_wanted, queued_by_host
from frontrank.storage.plan.revisits import Revisits

_SHORTEST_HOLD = 5.0  # Seconds. A shorter wait for the pace is just how the daemon runs.


@dataclass(frozen=True)
class Hold:
    cause: Literal["pause", "hours", "budget", "pace"]
    until: float | None  # None if only a person can end it.
    why: str  # A whole clause, which includes the time.


class NextBudget(NamedTuple):
    """The requests that the daemon has left for a day, or that the next `crawl` may make."""

    requests: int
    revisit: Revisit
    starts_at: float | None  # None if a person or cron decides.
    ends_at: float | None  # What falls due by then is included.


async def current_hold(
    db: Database, settings: Settings, *, origin: str | None = None, asked_for: bool = False
) -> Hold | None:
    """Return what holds back the requests to one host, or to all. Of several, that ends last.

    A URL that someone has `asked_for` does not wait for the pace.
    """
    now = time.time()
    host = await host_at(db, origin) if origin else None
    if await get_meta(db, Meta.PAUSED, False):
        return Hold("pause", None, "the crawl is paused until `frontrank resume`")
    if host and host.paused:
        return Hold("pause", None, f"{host.name} is paused until `frontrank resume`")
    hold = await _budget_hold(db, settings, now, asked_for=asked_for)
    start = hold.until if hold and hold.until else now
    if any(rate.per_host == 0 for rate in settings.rates):
        hosts = await hosts_by_id(db, await counts_by_host(db, outside=False))
        origins = [origin] if origin else [each.origin for each in hosts.values()]
        opens_at = _next_opening(settings, origins, start)
        if origins and opens_at != start:
            until = f"until {clock_time(opens_at, now)}" if opens_at else "at all hours"
            return Hold("hours", opens_at, f"[[rates]] allows no requests {until}")
    return hold


async def next_budget(db: Database, settings: Settings, hold: Hold | None) -> NextBudget | None:
    """Return the budget that is spent once the current hold ends, or None if none is set."""
    if per_day := await daily_limit(db) or settings.serve.requests_per_day:
        start = (hold.until if hold else None) or time.time()
        left = per_day - await spent_today(db, start)
        starts_at = None if hold and hold.until is None else start
        return NextBudget(max(left, 0), "due", starts_at, next_midnight(start))
    if settings.crawl.max_pages:
        return NextBudget(settings.crawl.max_pages, settings.crawl.revisit or "all", None, None)
    return None


async def daily_limit(db: Database) -> int | None:
    """Return `serve.requests_per_day` as the running daemons have it."""
    running = filter(is_alive, await reports(db))
    return min(filter(None, (report.requests_per_day for report in running)), default=None)


def clock_time(moment: float, now: float) -> str:
    """Return a local time of day, with its weekday if it is a day or more away."""
    return datetime.fromtimestamp(moment).strftime("%H:%M" if moment - now < 86400 else "%a %H:%M")


def next_midnight(now: float) -> float:
    today = datetime.fromtimestamp(now).replace(hour=0, minute=0, second=0, microsecond=0)
    return (today + timedelta(days=1)).timestamp()


async def _budget_hold(
    db: Database, settings: Settings, now: float, *, asked_for: bool
) -> Hold | None:
    if (per_day := await daily_limit(db)) is None:
        return None
    spent = await spent_today(db, now)
    if spent >= per_day:
        why = "today's requests are spent (serve.requests_per_day) until midnight"
        return Hold("budget", next_midnight(now), why)
    until = pace_allows_at(per_day, spent, now)
    if asked_for or until - now < _SHORTEST_HOLD:
        return None
    has_work = await queued_by_host(db) or await has_wanted(
        db, now, Revisits(now), settings.recrawl.min_interval
    )
    if not has_work:
        return None
    why = f"the day's pace (serve.requests_per_day) holds requests until {clock_time(until, now)}"
    return Hold("pace", until, why)


def _next_opening(settings: Settings, origins: list[str], start: float) -> float | None:
    """Return the first time from `start` on at which `[[rates]]` allows a request to any host."""
    first = datetime.fromtimestamp(start)
    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
    minutes = sorted({0, *(minute for rate in settings.rates for minute in rate.span)})
    changes = [midnight + timedelta(days=day, minutes=m) for day in range(8) for m in minutes]
    for moment in [first, *(change for change in changes if change > first)]:
        if any(pace_for(origin, settings, None, moment)[1] for origin in origins):
            return start if moment is first else moment.timestamp()
    return None
