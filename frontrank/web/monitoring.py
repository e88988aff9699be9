"""/healthz, /readyz and /metrics, for machines that watch the daemon."""

import os
import socket
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

from aiohttp import web
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from frontrank import feature_list
from frontrank.queries.ranks import published
from frontrank.queries.status import Condition, Health, Status, status
from frontrank.storage.database import Database
from frontrank.storage.engines import EngineReport, is_alive, reports
from frontrank.storage.records import State
from frontrank.web.access import Role
from frontrank.web.service import ROLE, SERVICE, HttpError, Route

_VERSION = version("frontrank")


async def _healthz(request: web.Request) -> web.Response:
    """Respond without the store, since a restart would fix neither a full disk nor an outage."""
    return web.Response(text="ok\n")


async def _readyz(request: web.Request) -> web.Response:
    async with request.app[SERVICE].call(request[ROLE]) as call:
        await published(call.db)
        living = filter(is_alive, await reports(call.db))
        if any(report.failing for report in living):  # Anyone may ask, so `status` has the cause.
            raise HttpError(
                503, "One of the daemon's processes cannot work. See `frontrank status`."
            )
    return web.Response(text="ready\n")


async def _metrics(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    async with service.call(request[ROLE]) as call, call.db.snapshot():
        now = await status(call.db, call.settings, most_hosts=None)
        metrics = [*_of_crawl(now, _size_on_disk(call.db)), *_of_engines(await reports(call.db))]
        for name in feature_list.METRICS:
            metrics += await feature_list.load(name)(call.db, call.settings)
    metrics += service.durations.collect()
    collector = SimpleNamespace(collect=lambda: metrics)
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest(collector), headers=headers)


def _of_crawl(now: Status, size: int | None) -> Iterator[Metric]:
    ranks = now.generation
    drift_bound = ranks.drift_bound if ranks else None
    for name, meaning, value in (
        ("links", "Links in the ranked graph.", now.links),
        ("coverage_ratio", "The least share of seed-based rank fetched.", now.coverage),
        ("freshness_ratio", "The share of the fetched rank that is current.", now.freshness),
        ("rank_generation", "The number of the published ranks.", ranks.number if ranks else None),
        ("rank_drift_bound", "How far fresh ranks can be from them.", drift_bound),
        ("rank_age_seconds", "The age of those ranks.", ranks.age_seconds if ranks else None),
        ("rank_error_bound", "A bound on their L1 error.", now.error_bound),
        ("requests_left_today", "Of serve.requests_per_day.", now.requests_left_today),
        ("engines", "Engines that are reporting.", now.engines),
        ("config_error", "1 if the last reload was refused.", int(bool(now.config_error))),
        ("parked_shapes", "URL patterns that the trap guard holds back.", len(now.parked)),
        ("store_bytes", "The size of the SQLite file and its WAL.", size),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"frontrank_{name}", meaning, value)
    health = Counter(host.health for host in now.hosts)
    conditions = {name: int(name == now.condition) for name in get_args(Condition)}
    yield _gauge("condition", "1 for the crawl's condition.", "condition", conditions)
    yield _gauge("urls", "Known URLs.", "state", {s.value: now.states.get(s, 0) for s in State})
    yield _gauge("hosts", "Hosts in scope.", "health", {h: health[h] for h in get_args(Health)})
    down = {host.origin: 1 for host in now.hosts if host.health == "down"}
    yield _gauge("host_down", "1 for each host that is down.", "origin", down)
    lags = {feed.index: round(feed.lag_seconds) for feed in now.feeds}
    yield _gauge("feed_lag_seconds", "The age of the oldest change not yet sent.", "index", lags)
    refused = {feed.index: feed.refused for feed in now.feeds}
    yield _gauge("feed_refused_pages", "Pages that wait to be sent again.", "index", refused)


def _of_engines(engines: list[EngineReport]) -> Iterator[Metric]:
    """Yield the counters by engine, since a sum would fall when one engine ends."""
    living = list(filter(is_alive, engines))
    for name, meaning, label in (
        ("requests", "Requests to the crawled hosts.", "outcome"),
        ("restarts", "Restarts of a process that crashed.", "process"),
    ):
        family = CounterMetricFamily(f"frontrank_{name}", meaning, labels=("engine", label))
        for engine in living:
            for key, count in getattr(engine, name).items():
                family.add_metric((engine.name, key), count)
        yield family
    in_flight = {engine.name: engine.in_flight for engine in living}
    yield _gauge("requests_in_flight", "Requests that are open now.", "engine", in_flight)
    yield _gauge("build_info", "1, with the version as a label.", "version", {_VERSION: 1})
    # The start is that of our parent, the engine, so that crash loops show.
    ours = socket.gethostname(), os.getppid()
    if starts := [engine.started_at for engine in engines if (engine.machine, engine.pid) == ours]:
        start = max(starts)
        yield GaugeMetricFamily("process_start_time_seconds", "When the engine started.", start)


def _gauge(name: str, meaning: str, label: str, values: dict[str, int]) -> Metric:
    family = GaugeMetricFamily(f"frontrank_{name}", meaning, labels=(label,))
    for key, value in values.items():
        family.add_metric((key,), value)
    return family


def _size_on_disk(db: Database) -> int | None:
    files = [Path(db.location), Path(f"{db.location}-wal")] if db.dialect == "sqlite" else []
    return sum(file.stat().st_size for file in files if file.exists()) or None


ROUTES = [
    Route("GET", "/healthz", Role.ANYONE, _healthz),
    Route("GET", "/readyz", Role.ANYONE, _readyz),
    Route("GET", "/metrics", Role.READ, _metrics),
]
