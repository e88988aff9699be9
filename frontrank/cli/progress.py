"""Showing a run's progress: live on a terminal, and as lines of the log elsewhere."""

import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

from frontrank.common.logs import log
from frontrank.common.text import duration, percent, printable
from frontrank.service.run import Run
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import BROKEN, WORKING, State

Show = Callable[[Run], Coroutine[Any, Any, None]]  # Shows a run's progress, at each heartbeat.


def log_lines(every: float) -> Show:
    logged_at, logged_count = time.monotonic(), 0

    async def show(run: Run) -> None:
        nonlocal logged_at, logged_count
        count, is_paused = run.engine.outcomes.total(), run.engine.hosts.all_paused
        if time.monotonic() - logged_at >= every and (count != logged_count or is_paused):
            logged_at, logged_count = time.monotonic(), count
            totals = await state_totals(run.db)
            coverage = run.engine.feeder.coverage
            covered = "" if coverage is None else f"; seed-based coverage {percent(coverage)}"
            fields = {"counts": {state.value: count for state, count in totals.items()}}
            log.info("%s; %s%s", _counts(totals), _pace(run, totals), covered, extra=fields)

    return show


@contextmanager
def live_display() -> Iterator[Show]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    async def show(run: Run) -> None:
        totals, coverage = await state_totals(run.db), run.engine.feeder.coverage or 0.0
        bar = Table.grid(padding=(0, 1))
        bar.add_row(ProgressBar(1, coverage, width=30), f"{percent(coverage)} seed-based coverage")
        urls = [task.url for task in run.engine.scheduler.busy.values()][-1:]
        lines = [Text(_counts(totals), "bold"), Text(_pace(run, totals))]
        lines += [Text(printable(url), "dim", no_wrap=True, overflow="ellipsis") for url in urls]
        live.update(Group(bar, *lines), refresh=True)

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:
        yield show


def _counts(totals: Counter[State]) -> str:
    fetched, broken = (sum(totals[state] for state in states) for states in (WORKING, BROKEN))
    queued, failed = totals[State.QUEUED], totals[State.FAILED]
    return f"{fetched:,} fetched, {queued:,} queued, {broken:,} broken, {failed:,} failed"


def _pace(run: Run, totals: Counter[State]) -> str:
    speed, queued = run.report.speed, totals[State.QUEUED]
    if run.engine.hosts.all_paused:
        return "paused until `frontrank resume`"
    pace = f"{speed:.1f} requests/s" if speed < 10 else f"{speed:,.0f} requests/s"
    if queued and speed > 0.01:
        return f"{pace}, {duration(queued / speed)} left for the known queue"
    return pace
