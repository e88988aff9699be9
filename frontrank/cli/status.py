"""`frontrank status`."""

import time
from typing import Annotated

from pydantic import Field

from frontrank.cli.flags import ListOutput, with_flags
from frontrank.cli.options import Format, ask
from frontrank.cli.output import Column, print_facts, print_heading, print_record, print_rows
from frontrank.common.errors import JobError
from frontrank.common.text import counted, duration, percent
from frontrank.config.settings import Settings
from frontrank.queries import status as query
from frontrank.queries.feeds import describe_feed
from frontrank.queries.params import Flag
from frontrank.queries.status import HostStatus, Status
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


class StatusOutput(ListOutput):
    count: Annotated[int, Flag("-n", "N")] = Field(20, ge=1, description="How many hosts to list.")
    check: bool = Field(
        False, description="Exit with 1 if it is stuck, or a host has been down for over an hour."
    )


@with_flags
def status(output: StatusOutput, settings: Settings) -> None:
    """Say how far the crawl is, and whether it is running, finished or stuck."""
    now = ask(settings, lambda db: query.status(db, settings, most_hosts=output.limit))
    if output.format is Format.TABLE:
        print_status(now)
    else:
        print_record(now, output.format)
    if output.check:
        _fail_on_trouble(now)


def _fail_on_trouble(now: Status) -> None:
    if now.condition == "stuck":
        raise JobError(f"the crawl is stuck: {now.why}")
    for host in now.hosts:
        if host.down_at and time.time() - host.down_at > _LONG_OUTAGE:
            raise JobError(
                f"{_outage(host)}. If that is expected, run `frontrank pause {host.host}`."
            )


def _outage(host: HostStatus) -> str:
    since = f" for {duration(time.time() - host.down_at)}" if host.down_at else ""
    return f"{host.host} has been down{since}: {host.why}"


def print_status(now: Status) -> None:
    print_facts(
        [
            ("Trouble", now.trouble if now.hosts_down > 1 else None),
            *(
                ("Trouble", _outage(host))
                for host in now.hosts[: min(now.hosts_down, _HOSTS_NAMED)]
            ),
            ("Settings", now.config_error and f"the last reload was refused: {now.config_error}"),
            ("Crawl", f"{now.condition}: {now.why}"),
            *(("Warning", warning) for warning in now.warnings),
            ("URLs", f"{now.urls:,}: " + ", ".join(f"{n:,} {s}" for s, n in now.states.items())),
            ("Coverage", _share("at least {} of the seed-based rank is fetched", now.coverage)),
            ("Freshness", _share("about {} of the fetched rank is up to date", now.freshness)),
            ("Speed", _speed(now)),
            ("Budget", _budget(now)),
            ("Ranks", _ranks(now)),
            *(("Feed", describe_feed(feed)) for feed in now.feeds),
            ("Boosts", ", ".join(f"{p} ×{factor:g}" for p, factor in now.boosts.items())),
            ("Restarts", ", ".join(f"{part} {n}" for part, n in now.restarts.items())),
        ]
    )
    print()
    _print_hosts(now.hosts)
    if now.parked:
        print_heading("Parked as traps (`frontrank release SHAPE` crawls one after all)")
        columns = [Column("urls", right=True), Column("shape"), Column("reason")]
        print_rows(now.parked, columns, Format.TABLE)


def _print_hosts(hosts: list[HostStatus]) -> None:
    states = [state.value for state in State if any(state in host.states for host in hosts)]
    rows = [
        {"host": host.host, "health": ": ".join(filter(None, (host.health, host.why)))}
        | {state: host.states.get(state) for state in states}
        | {"requests": host.requests, "changes": host.changes_found, "fresh": host.freshness}
        for host in hosts
    ]
    counts = [Column(state, show="{:,}".format, right=True) for state in states]
    accounts = [
        Column("requests", "requests/7d", show="{:,}".format, right=True),
        Column("changes", "changes/7d", show="{:,}".format, right=True),
        Column("fresh", show=percent, right=True),
    ]
    print_rows(rows, [Column("host"), *counts, *accounts, Column("health")], Format.TABLE)
    if sources := [source for host in hosts for source in host.hint_sources]:
        print_heading("Hint sources")
        print_rows(sources, _SOURCE_COLUMNS, Format.TABLE)


def _share(sentence: str, share: float | None) -> str | None:
    return None if share is None else sentence.format(percent(share))


def _speed(now: Status) -> str | None:
    if now.speed is None:
        return None
    engines = f" by {now.engines} engines" if now.engines > 1 else ""
    left = f"; {duration(now.seconds_left)} left for the known queue" if now.seconds_left else ""
    return f"{now.speed:,.1f} requests/s{engines}{left}"


def _budget(now: Status) -> str | None:
    if now.requests_per_day is None:
        return None
    return f"{now.requests_left_today:,} of {counted(now.requests_per_day, 'request')} left today"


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
