"""`frontrank status`."""

import time
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, print_facts, print_record, print_section, print_table
from frontrank.common.errors import JobError
from frontrank.common.text import counted, duration, percent
from frontrank.config.settings import Settings
from frontrank.queries import status as query
from frontrank.queries.feeds import describe_feed
from frontrank.queries.params import Flag
from frontrank.queries.status import HostStatus, Status
from frontrank.storage.database import Database
from frontrank.storage.records import State

_LONG_OUTAGE = 3600
_HOSTS_NAMED = 5
_SOURCE_COLUMNS = [
    Column("kind"),
    Column("trusted", show=lambda trusted: "yes" if trusted else "no"),
    Column("precision", show=percent, right=True),
    Column("recall", show=percent, right=True),
    Column("url"),
    Column("problem", may_cut=True),
]
_PARKED_COLUMNS = [Column("urls", right=True), Column("shape"), Column("reason")]


class StatusOutput(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(20, ge=1, description="How many hosts to list.")
    check: bool = Field(
        False, description="Exit with 1 if it is stuck, or a host has been down for over an hour."
    )


async def status(db: Database, output: StatusOutput, settings: Settings) -> None:
    """Say how far the crawl is, and whether it is running, finished or stuck."""
    now = await query.status(db, settings, most_hosts=output.limit)
    if output.is_table:
        print_facts(_facts(now))
        _print_tables(now)
    else:
        print_record(now, output.format)
    if not output.check:
        return
    if now.condition == "stuck":
        raise JobError(f"the crawl is stuck: {now.why}")
    for host in now.hosts:
        if host.down_at and time.time() - host.down_at > _LONG_OUTAGE:
            fix = f"If that is expected, run `frontrank pause {host.host}`."
            raise JobError(f"{_outage(host)}. {fix}")


def _outage(host: HostStatus) -> str:
    since = f" for {duration(time.time() - host.down_at)}" if host.down_at else ""
    return f"{host.host} has been down{since}: {host.why}"


def _facts(now: Status) -> Iterator[tuple[str, str | None]]:
    if now.hosts_down > 1:
        yield "Trouble", now.trouble
    for host in now.hosts[: min(now.hosts_down, _HOSTS_NAMED)]:
        yield "Trouble", _outage(host)
    if now.config_error:
        yield "Settings", f"the last reload was refused: {now.config_error}"
    yield "Crawl", f"{now.condition}: {now.why}"
    for warning in now.warnings:
        yield "Warning", warning
    yield "URLs", f"{now.urls:,}: " + ", ".join(f"{n:,} {s}" for s, n in now.states.items())
    if now.coverage is not None:
        yield "Coverage", f"at least {percent(now.coverage)} of the seed-based rank is fetched"
    if now.freshness is not None:
        yield "Freshness", f"about {percent(now.freshness)} of the fetched rank is up to date"
    if now.speed is not None:
        engines = f" by {now.engines} engines" if now.engines > 1 else ""
        left = now.seconds_left and f"; {duration(now.seconds_left)} left for the known queue"
        yield "Speed", f"{now.speed:,.1f} requests/s{engines}{left or ''}"
    if now.requests_per_day is not None:
        budget = counted(now.requests_per_day, "request")
        yield "Budget", f"{now.requests_left_today:,} of {budget} left today"
    yield "Ranks", _ranks(now)
    yield "Rankings", ", ".join(now.rankings)
    for feed in now.feeds:
        yield "Feed", describe_feed(feed)
    yield "Boosts", ", ".join(f"{pattern} ×{factor:g}" for pattern, factor in now.boosts.items())
    yield "Restarts", ", ".join(f"{part} {n}" for part, n in now.restarts.items())


def _print_tables(now: Status) -> None:
    states = [state.value for state in State if any(state in host.states for host in now.hosts)]
    columns = [
        Column("host"),
        *(Column(state, show="{:,}".format, right=True) for state in states),
        Column("requests", "requests/7d", show="{:,}".format, right=True),
        Column("changes_found", "changes/7d", show="{:,}".format, right=True),
        Column("freshness", "fresh", show=percent, right=True),
        Column("health"),
    ]
    rows = [
        vars(host)
        | {state: host.states.get(state) for state in states}
        | {"health": ": ".join(filter(None, (host.health, host.why)))}
        for host in now.hosts
    ]
    print()
    print_table(rows, columns)
    sources = [source for host in now.hosts for source in host.hint_sources]
    print_section("Hint sources", sources, *_SOURCE_COLUMNS)
    heading = "Parked as traps (`frontrank release SHAPE` crawls one after all)"
    print_section(heading, now.parked, *_PARKED_COLUMNS)


def _ranks(now: Status) -> str:
    if now.generation is None:
        return "none yet"
    bound = "no proven bound" if now.error_bound is None else f"error at most {now.error_bound:.0e}"
    if (drift := now.generation.drift_bound) is None and now.error_bound is not None:
        bound += " when published, and the links have changed since"
    elif drift and now.error_bound is not None and drift > now.error_bound:
        bound += f" when published, and {drift:.1e} now"
    age, links = duration(now.generation.age_seconds), counted(now.links or 0, "link")
    return f"generation {now.generation.number}, {age} old, over {links}; {bound}"
