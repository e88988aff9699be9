"""How far the crawl is, and whether it is running, finished or stuck."""

import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from frontrank.common.text import counted, duration, percent
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.hints import trust
from frontrank.crawler.engine.plan.budget import spent_today
from frontrank.crawler.lifecycle.breaker import Phase
from frontrank.crawler.urls import origin_of
from frontrank.queries.advice import advice, seed_problems
from frontrank.queries.feeds import FeedStatus, feed_statuses
from frontrank.queries.holds import current_hold, daily_limit
from frontrank.queries.ranks import GenerationInfo, describe
from frontrank.storage.backends.sqlite import wal_warning
from frontrank.storage.database import Database
from frontrank.storage.engines import SILENT_FOR, EngineReport, is_alive, may_be_there, reports
from frontrank.storage.hosts import counts_by_host, hosts_by_id, state_totals
from frontrank.storage.learned_rules import affected_urls, parked_rules
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.plan.accounts import WeekTotals, changes_since, week_totals
from frontrank.storage.plan.hint_sources import BY_SETTING, SourceKind, root_sources
from frontrank.storage.ranks.generations import latest
from frontrank.storage.records import HostRow, State
from frontrank.storage.usage import usage_state

Condition = Literal["running", "idle", "paused", "stuck", "stopped", "finished"]
Health = Literal["ok", "slowed", "paused", "down", "outside"]
DISK_FULL = "the disk is full. The crawl goes on by itself once there is room"
_MISSED_HEARTBEATS = 5.0
_NEARLY_FULL = 16 << 20


@dataclass(frozen=True)
class HintSourceRow:
    url: str
    kind: SourceKind
    trusted: bool
    precision: float | None  # How often its hints prove true. None until one has been checked.
    recall: float | None  # The share of the host's changes that it announced. Likewise.
    read_at: float | None
    problem: str | None


@dataclass(frozen=True)
class HostStatus:
    host: str
    origin: str
    health: Health
    why: str | None
    urls: int
    states: dict[str, int]
    platform: str | None
    down_at: float | None  # When it went down, if it is.
    requests: int  # This and the next are of the last seven days.
    changes_found: int
    freshness: float | None
    hint_sources: list[HintSourceRow]


@dataclass(frozen=True)
class ParkedShape:
    shape: str
    reason: str
    urls: int
    parked_at: float


@dataclass(frozen=True)
class Status:
    condition: Condition
    why: str
    urls: int
    states: dict[str, int]
    links: int | None
    coverage: float | None  # A lower bound on the fetched share of all seed-based rank.
    freshness: float | None  # The expected share of the fetched rank that has not changed since.
    speed: float | None  # Requests a second, lately.
    seconds_left: float | None  # For the URLs that are queued now.
    generation: GenerationInfo | None
    error_bound: float | None
    virtual_share: float | None
    rankings: list[str]
    engines: int
    restarts: dict[str, int]
    config_error: str | None
    boosts: dict[str, float]
    parked: list[ParkedShape]
    hosts: list[HostStatus]  # In scope: those that are down, the longest first; then the largest.
    hosts_down: int = 0
    trouble: str | None = None  # Such as "5 of 6 hosts are down".
    held_by: str | None = None  # What holds a running crawl back: hours, budget or pace.
    held_until_at: float | None = None
    feeds: list[FeedStatus] = field(default_factory=list)
    paused: bool = False  # The whole crawl, as against some or all of its hosts.
    requests_per_day: int | None = None
    requests_left_today: int | None = None
    failure: str | None = None  # Why one of the daemon's processes cannot work.
    warnings: list[str] = field(default_factory=list)


async def status(
    db: Database, settings: Settings | None = None, *, most_hosts: int | None = 20
) -> Status:
    """Say how far the crawl is, and whether it is running, idle or stuck.

    Without `settings`, it does not look for what holds requests back.
    """
    async with db.snapshot():
        totals, all_reports = await state_totals(db), await reports(db)
        ranks, heads = await latest(db, "ranks"), await latest(db, "queue")
        in_scope = await hosts(db)
        living = list(filter(is_alive, all_reports))
        paused = await get_meta(db, Meta.PAUSED, False)
        per_day = await daily_limit(db)
        left = per_day and max(per_day - await spent_today(db, time.time()), 0)
        failure = next((why for report in living for why in report.failing.values()), None)
        condition, why = _condition(db, all_reports, totals, in_scope, paused)
        hold = None
        if settings and condition in ("running", "idle"):
            hold = await current_hold(db, settings)
        if hold:
            condition, why = "idle", hold.why
        if not (totals[State.FETCHED] or totals[State.QUEUED]) and (bad := await seed_problems(db)):
            condition, why = "stuck", bad[0]
        if failure:
            condition, why = "stuck", failure
        down = [host for host in in_scope if host.health == "down"]
        down.sort(key=lambda host: host.down_at or time.time())
        speed = sum(report.speed for report in living) if living else None
        default = ranks.summary["rankings"][DEFAULT] if ranks else None
        return Status(
            condition,
            why,
            urls=totals.total(),
            states=_by_name(totals),
            links=ranks.summary["links"] if ranks else None,
            coverage=heads.summary["coverage"] if heads else None,
            freshness=await get_meta(db, Meta.FRESHNESS),
            speed=speed,
            seconds_left=totals[State.QUEUED] / speed if speed and speed > 0.01 else None,
            generation=describe(ranks) if ranks else None,
            error_bound=default["error_bound"] if default else None,
            virtual_share=default["virtual_share"] if default else None,
            rankings=list(ranks.summary["rankings"]) if ranks else [],
            engines=len(living),
            restarts=dict(sum((Counter(r.restarts) for r in living or all_reports[:1]), Counter())),
            config_error=next(filter(None, (report.config_error for report in living)), None),
            boosts=await get_meta(db, Meta.BOOSTS, {}),
            parked=await _parked(db),
            hosts=[*down, *(host for host in in_scope if host.health != "down")][:most_hosts],
            hosts_down=len(down),
            trouble=_describe_outage(down, len(in_scope)),
            held_by=hold.cause if hold else None,
            held_until_at=hold.until if hold else None,
            feeds=await feed_statuses(db),
            paused=paused,
            requests_per_day=per_day,
            requests_left_today=left,
            failure=failure,
            warnings=[
                *filter(None, [wal_warning(db)]),
                *(await usage_state(db)).problems,
                *await advice(db),
            ],
        )


async def hosts(db: Database, *, outside: bool = False) -> list[HostStatus]:
    """List the hosts, the largest first. Those out of scope are listed only on request."""
    async with db.snapshot():
        counts = await counts_by_host(db, outside=outside)
        rows = await hosts_by_id(db, counts)
        weeks = await week_totals(db, list(counts), time.time())
        sources = await _hint_sources(db, list(counts))
        slowed = _slowed(list(filter(is_alive, await reports(db))))
    found = []
    for id, states in counts.items():
        row = rows[id]
        is_outside = states[State.EXTERNAL] == states.total()
        word, why = health(row, slowed.get(row.origin), is_outside=is_outside)
        found.append(
            HostStatus(
                host=row.name,
                origin=row.origin,
                health=word,
                why=why,
                urls=states.total(),
                states=_by_name(states),
                platform=row.platform,
                down_at=row.trouble_at if word == "down" else None,
                **weeks.get(id, WeekTotals())._asdict(),
                hint_sources=sources[id],
            )
        )
    return sorted(found, key=lambda host: (-host.urls, host.origin))


def health(
    host: HostRow, slowed: str | None = None, *, is_outside: bool = False
) -> tuple[Health, str | None]:
    """Return the word for a host's health, and the reason for it."""
    if host.paused:
        return "paused", "by hand"
    if is_outside:
        return "outside", None
    if host.phase in (Phase.DOWN, Phase.FAILING):
        return "down", host.trouble
    return ("slowed", slowed) if slowed else ("ok", None)


async def revisit_summary(db: Database, *, since: float) -> list[str]:
    """Return the lines that say what a run with revisits has found, and how fresh the crawl is."""
    edited, new, gone = await changes_since(db, since)
    lines = [f"Found {counted(edited, 'page')} edited, {new:,} new, {gone:,} gone."]
    if (freshness := await get_meta(db, Meta.FRESHNESS)) is not None:
        lines.append(f"Freshness: an estimated {percent(freshness)} of the rank is up to date.")
    return lines


async def why_held(db: Database, settings: Settings, urls: Iterable[str]) -> list[str]:
    """Say what keeps URLs that someone has asked for from being requested now."""
    origins = sorted(set(map(origin_of, urls)))
    holds = [await current_hold(db, settings, origin=each, asked_for=True) for each in origins]
    return list(dict.fromkeys(hold.why for hold in holds if hold))


def _condition(
    db: Database,
    all_reports: list[EngineReport],
    totals: Counter[State],
    in_scope: list[HostStatus],
    all_paused: bool,
) -> tuple[Condition, str]:
    present = list(filter(may_be_there, all_reports))
    queued, failed = totals[State.QUEUED], totals[State.FAILED]
    # The daemon goes back to every host; any other run only to those with a queue.
    is_daemon = bool(present) and present[0].command == "serve"
    with_queue = [host for host in in_scope if State.QUEUED in host.states]
    with_work = in_scope if is_daemon or not with_queue else with_queue
    down = [host for host in in_scope if host.health == "down"]
    trouble = "; ".join(f"{host.host}: {host.why}" for host in down[:3])
    silence = time.time() - present[0].beat_at if present else 0.0
    if silence > _MISSED_HEARTBEATS and _is_disk_full(db):
        return "stuck", DISK_FULL
    if silence >= SILENT_FOR:
        return "stuck", f"the engine has been silent for {duration(silence)}: see its log"
    if all_paused or (with_work and all(host.health == "paused" for host in with_work)):
        return "paused", "`frontrank resume` goes on"
    if down and all(host.health in ("down", "paused") for host in with_work):
        return "stuck", trouble
    if present and (queued or present[0].command == "crawl"):
        return "running", f"{counted(queued, 'URL')} in the queue"
    if present:
        return "idle", "every known URL has been tried; revisiting pages as they fall due"
    if queued:
        ended = (all_reports[0].ended if all_reports else None) or "it was cut off"
        left = counted(queued, "URL")
        return "stopped", f"{ended}, with {left} queued; `frontrank crawl` goes on"
    retries = f"; the next run retries {counted(failed, 'failed URL')}" if failed else ""
    return "finished", f"every known URL has been tried{retries}"


def _describe_outage(down: list[HostStatus], hosts_in_scope: int) -> str | None:
    if len(down) > 1:
        return f"{len(down):,} of {hosts_in_scope:,} hosts are down"
    return f"{down[0].host} is down" if down else None


def _slowed(living: list[EngineReport]) -> dict[str, str]:
    """Say why each slow host is slow, by origin."""
    why = {}
    for report in living:
        for origin, gap in report.slowed.items():
            why[origin] = f"it is struggling, so requests are {duration(gap)} apart"
        for origin, seconds in report.silent.items():
            why[origin] = f"it has not answered for {duration(seconds)}"
    return why


async def _hint_sources(db: Database, host_ids: list[int]) -> dict[int, list[HintSourceRow]]:
    by_host = defaultdict(list)
    for source in await root_sources(db, host_ids):
        if source.read_at or source.named_by == BY_SETTING:  # Most hosts have no /sitemap.xml.
            row = HintSourceRow(
                source.url,
                source.kind,
                trusted=bool(source.is_trusted),
                precision=round(source.hint_precision, 3) if source.hints_checked else None,
                recall=round(trust.recall(source), 3) if source.changes_seen else None,
                read_at=source.read_at,
                problem=source.problem,
            )
            by_host[source.host_id].append(row)
    return by_host


async def _parked(db: Database) -> list[ParkedShape]:
    rules = await parked_rules(db)
    held = Counter((await affected_urls(db, rules)).values())
    return [ParkedShape(r.pattern, r.reason, held[r.reason], r.learned_at) for r in rules]


def _is_disk_full(db: Database) -> bool:
    return (
        db.dialect == "sqlite" and shutil.disk_usage(Path(db.location).parent).free < _NEARLY_FULL
    )


def _by_name(counts: Counter[State]) -> dict[str, int]:
    return {state.value: counts[state] for state in State if counts[state]}
