"""Running the engine in the foreground, and saying how it went."""

import gc
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import uvloop

from frontrank import feature_list
from frontrank.cli.options import ask
from frontrank.cli.output import remark
from frontrank.cli.progress import progress
from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log, logs_are_json
from frontrank.common.text import counted, duration, percent
from frontrank.config.settings import Settings
from frontrank.queries.advice import seed_problems
from frontrank.queries.scope import Given, seeds_in
from frontrank.queries.status import Status, revisit_summary, status
from frontrank.service.children import GC_THRESHOLDS
from frontrank.service.run import INTERRUPTED, Run, RunOptions
from frontrank.service.startup import NO_SEEDS, check_settings
from frontrank.storage.database import Database
from frontrank.storage.engines import EngineReport
from frontrank.storage.opening import is_postgres, open_store
from frontrank.storage.records import State


def run_crawl(load: Callable[[], Settings], given: Given, *, suggest: bool = True) -> None:
    """Run `crawl`, and print its summary. With `suggest`, a first crawl names the next commands."""
    settings = load()
    report = _run(settings, RunOptions(load, given))
    for line in ask(settings, lambda db: _summary(db, settings, report, suggest=suggest)):
        (log.info if logs_are_json() else remark)(line)
    if report.ended == INTERRUPTED:
        raise KeyboardInterrupt
    uvloop.run(feature_list.run_hooks(feature_list.AFTER_CRAWL, settings, settings))


def run_daemon(load: Callable[[], Settings], given: Given) -> None:
    """Run `serve` until a signal stops it."""
    from frontrank.service.webhooks import check_webhooks
    from frontrank.web.launch import check_serve, web_server

    settings = load()

    def check(reloaded: Settings) -> None:
        check_settings(reloaded)
        check_webhooks(reloaded)
        check_serve(reloaded, running=settings)
        _warn_of_unused_budgets(reloaded)

    gc.set_threshold(*GC_THRESHOLDS)
    check_webhooks(settings)
    _warn_of_unused_budgets(settings)
    with web_server(settings) as start_web:
        options = RunOptions(
            load, given, serving=True, check=check, more_children=lambda now: [start_web(now)]
        )
        report = _run(settings, options)
    log.info("Stopped: %s.", report.ended)


def _warn_of_unused_budgets(settings: Settings) -> None:
    for name in ("max_pages", "max_time", "until_coverage"):
        if getattr(settings.crawl, name) is not None:
            log.warning(
                "crawl.%s is for `frontrank crawl`, and `serve` does not use it. "
                "To limit the daemon, set serve.requests_per_day.",
                name,
            )


def _run(settings: Settings, options: RunOptions) -> EngineReport:
    check_settings(settings)
    has_seeds = bool(options.given.seeds or seeds_in(settings))
    if not (has_seeds or is_postgres(settings.db) or Path(settings.db).exists()):
        raise UsageError(NO_SEEDS)

    async def main() -> EngineReport:
        async with open_store(settings.db, create=True) as db:
            with progress(live=not options.serving) as show:
                run = Run(db, replace(options, on_heartbeat=show))
                await run.until_it_ends(settings)
            return run.report

    gc.freeze()  # What is imported stays, so the collector need not look at it again.
    sys.setswitchinterval(0.001)  # Or each call to the store waits 5 ms for the busy loop.
    return uvloop.run(main())


async def _summary(
    db: Database, settings: Settings, report: EngineReport, *, suggest: bool
) -> list[str]:
    """Return the lines that say how a run went. Raise JobError if no seed has ever given a page."""
    now, problems = await status(db), await seed_problems(db)
    if problems and not now.states.get(State.FETCHED):
        others = f" {counted(len(problems) - 1, 'other seed')} failed too." if problems[1:] else ""
        raise JobError(problems[0] + others)
    for problem in problems[:10]:
        log.warning("%s", problem)
    requests, seconds = sum(report.requests.values()), time.time() - report.started_at
    states = ", ".join(f"{count:,} {state}" for state, count in now.states.items())
    lines = [
        f"Made {counted(requests, 'request')} in {duration(seconds)}: {report.ended}.",
        f"{counted(now.urls, 'URL')} known: {states}.",
    ]
    if settings.crawl.revisit:
        lines += await revisit_summary(db, since=report.started_at)
    elif now.coverage is not None:
        lines.append(f"Seed-based coverage: at least {percent(now.coverage)}.")
    lines += [f"{host.host} is down: {host.why}" for host in now.hosts if host.health == "down"]
    lines += now.warnings
    lines += [f"Parked {counted(each.urls, 'URL')}: {each.reason}" for each in now.parked]
    if suggest and not settings.crawl.revisit:
        lines += _suggestions(now, settings)
    return lines


def _suggestions(now: Status, settings: Settings) -> list[str]:
    """Return the commands that a new user is likely to want next."""
    db_flag = ""
    if settings.db != Settings.model_fields["db"].default:
        db_flag = " --db " + ("…" if is_postgres(settings.db) else shlex.quote(settings.db))
    commands = [("pages", "the most important pages")]
    if now.states.get(State.DEAD) or now.states.get(State.FORBIDDEN):
        commands.append(("broken", "the broken links that hurt most"))
    if now.states.get(State.QUEUED):
        commands += [("next", "what would be fetched next"), ("crawl", "go on")]
    else:
        commands.append(("serve", "keep it fresh, with a dashboard"))
    width = 8 + len(db_flag)
    return ["", "Next:", *(f"  frontrank {name + db_flag:{width}} {why}" for name, why in commands)]
