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
from frontrank.cli.output import remark
from frontrank.cli.progress import progress
from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log, logs_are_json
from frontrank.common.text import counted, duration, percent
from frontrank.config.settings import Settings
from frontrank.queries.scope import Given, seeds_in
from frontrank.queries.seeds import seed_problems
from frontrank.queries.status import Status, status
from frontrank.service.children import GC_THRESHOLDS
from frontrank.service.run import INTERRUPTED, Job, Run
from frontrank.service.startup import NO_SEEDS, check_settings
from frontrank.storage.opening import is_postgres, open_store
from frontrank.storage.records import State


def run_crawl(load: Callable[[], Settings], given: Given, *, suggest: bool = True) -> None:
    settings = load()
    run, ending, problems = _run(settings, Job(load, given))
    if problems and not ending.states.get(State.FETCHED):
        more = f" {counted(len(problems) - 1, 'other seed')} failed too." * (len(problems) > 1)
        raise JobError(problems[0] + more)
    for problem in problems[:10]:
        log.warning("%s", problem)
    for line in _summary(run, ending) + (_suggestions(ending, settings) if suggest else []):
        (log.info if logs_are_json() else remark)(line)
    if run.report.ended == INTERRUPTED:
        raise KeyboardInterrupt
    uvloop.run(feature_list.run_hooks(feature_list.AFTER_CRAWL, settings, settings))


def run_daemon(load: Callable[[], Settings], given: Given) -> None:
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
        job = Job(
            load, given, serving=True, check=check, more_children=lambda now: [start_web(now)]
        )
        run, _, _ = _run(settings, job)
    log.info("Stopped: %s.", run.report.ended)


def _warn_of_unused_budgets(settings: Settings) -> None:
    for name in ("max_pages", "max_time", "until_coverage"):
        if getattr(settings.crawl, name) is not None:
            log.warning(
                "crawl.%s is for `frontrank crawl`, and `serve` does not use it. "
                "To limit the daemon, set serve.requests_per_day.",
                name,
            )


def _run(settings: Settings, job: Job) -> tuple[Run, Status, list[str]]:
    check_settings(settings)
    has_seeds = bool(job.given.seeds or seeds_in(settings))
    if not (has_seeds or is_postgres(settings.db) or Path(settings.db).exists()):
        raise UsageError(NO_SEEDS)

    async def main() -> tuple[Run, Status, list[str]]:
        async with open_store(settings.db, create=True) as db:
            with progress(live=not job.serving) as show:
                run = Run(db, replace(job, on_heartbeat=show))
                await run.until_it_ends(settings)
            return run, await status(db), await seed_problems(db)

    gc.freeze()  # What is imported stays, so the collector need not look at it again.
    sys.setswitchinterval(0.001)  # Or each call to the store waits 5 ms for the busy loop.
    return uvloop.run(main())


def _summary(run: Run, ending: Status) -> list[str]:
    requests, seconds = sum(run.report.requests.values()), time.time() - run.report.started_at
    states = ", ".join(f"{count:,} {state}" for state, count in ending.states.items())
    lines = [
        f"Made {counted(requests, 'request')} in {duration(seconds)}: {run.report.ended}.",
        f"{counted(ending.urls, 'URL')} known: {states}.",
    ]
    if ending.coverage is not None:
        lines.append(f"Seed-based coverage: at least {percent(ending.coverage)}.")
    lines += [f"{host.host} is down: {host.why}" for host in ending.hosts if host.health == "down"]
    lines += ending.warnings
    return lines + [f"Parked {counted(p.urls, 'URL')}: {p.reason}" for p in ending.parked]


def _suggestions(ending: Status, settings: Settings) -> list[str]:
    is_default = settings.db == Settings.model_fields["db"].default
    db = (
        ""
        if is_default
        else " --db " + ("…" if is_postgres(settings.db) else shlex.quote(settings.db))
    )
    has = ending.states.get
    commands = [("pages", "the most important pages")]
    if has(State.DEAD) or has(State.FORBIDDEN):
        commands.append(("broken", "the broken links that hurt most"))
    if has(State.QUEUED):
        commands += [("next", "what would be fetched next"), ("crawl", "go on")]
    else:
        commands.append(("serve", "keep it fresh, with a dashboard"))
    return [
        "",
        "Next:",
        *(f"  {f'frontrank {name}{db}':{18 + len(db)}} {why}" for name, why in commands),
    ]
