"""What engines say of themselves, for `status` and the metrics, and the record of progress."""

import json
import os
import socket
import time
from dataclasses import asdict, dataclass, field, fields
from typing import NamedTuple

from frontrank.storage.database import Database

SILENT_FOR = 30.0  # An engine that has not reported for this long is stuck or gone.
_SAMPLES_KEPT = 1000


@dataclass(slots=True)
class EngineReport:
    name: str
    command: str  # "crawl" or "serve".
    machine: str
    pid: int
    started_at: float
    beat_at: float = 0.0
    ended: str | None = None  # Why, once it has.
    requests: dict[str, int] = field(default_factory=dict)  # In this run, by outcome.
    speed: float = 0.0  # Requests a second, lately.
    in_flight: int = 0
    restarts: dict[str, int] = field(default_factory=dict)  # Of the other processes.
    slowed: dict[str, float] = field(default_factory=dict)  # Origin: seconds between requests.
    silent: dict[str, float] = field(default_factory=dict)  # Origin: seconds without a response.
    failing: dict[str, str] = field(default_factory=dict)  # A process that cannot work: why.
    requests_per_day: int | None = None
    lender: str | None = None  # The socket at which it lends URLs to outside fetchers.
    config_error: str | None = None  # Why the last reload was refused.


class Sample(NamedTuple):
    at: float
    visited: int
    queued: int
    broken: int
    coverage: float | None
    freshness: float | None


def is_alive(report: EngineReport) -> bool:
    return may_be_there(report) and time.time() - report.beat_at < SILENT_FOR


def may_be_there(report: EngineReport) -> bool:
    """Return whether the engine's process exists. On another machine, judge by its heartbeat."""
    if report.ended or report.machine != socket.gethostname():
        return not report.ended and time.time() - report.beat_at < SILENT_FOR
    try:
        os.kill(report.pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


async def save_report(db: Database, report: EngineReport) -> None:
    row = report.name, report.beat_at, json.dumps(asdict(report))
    await db.upsert("engines", ("name", "beat_at", "report"), [row])


async def reports(db: Database) -> list[EngineReport]:
    """Return each engine's last report, the latest first."""
    known = {field.name for field in fields(EngineReport)}
    return [
        EngineReport(**{key: value for key, value in json.loads(text).items() if key in known})
        for (text,) in await db.fetch("SELECT report FROM engines ORDER BY beat_at DESC")
    ]


async def delete_reports_before(db: Database, moment: float) -> None:
    await db.execute("DELETE FROM engines WHERE beat_at < ?", moment)


async def samples(db: Database) -> list[Sample]:
    rows = await db.fetch(f"SELECT {', '.join(Sample._fields)} FROM samples ORDER BY at")
    return [Sample(*row) for row in rows]


async def add_sample(db: Database, sample: Sample) -> None:
    """Store a sample. When there are too many, every other one goes, so the past gets coarser."""
    await db.upsert("samples", Sample._fields, [sample])
    if await db.value("SELECT count(*) FROM samples") > _SAMPLES_KEPT:
        times = [kept.at for kept in await samples(db)]
        await db.execute("DELETE FROM samples WHERE at IN (??)", times[1:-1:2])
