"""`frontrank crawl`, with the summary of how it went."""

import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import uvloop

from frontrank import feature_list
from frontrank.cli.flags import ask, setting
from frontrank.cli.output import remark
from frontrank.cli.running import RunFlags, run_engine, scope_option
from frontrank.common.errors import JobError
from frontrank.common.logs import log, logs_are_json, start_logging
from frontrank.common.text import counted, duration, percent
from frontrank.config.crawl import Revisit
from frontrank.config.settings import Settings
from frontrank.queries.advice import seed_problems
from frontrank.queries.scope import Given, remove_from_scope
from frontrank.queries.status import Status, revisit_summary, status
from frontrank.service.run import INTERRUPTED, RunOptions
from frontrank.service.startup import check_settings, lock_crawl
from frontrank.storage.database import Database
from frontrank.storage.engines import EngineReport
from frontrank.storage.opening import is_postgres
from frontrank.storage.records import State

_REMOVE = "Stop remembering a seed, host or exclusion that `rules` lists."


@dataclass(frozen=True)
class CrawlFlags(RunFlags):
    remove: Annotated[list[str] | None, scope_option(metavar="ENTRY", help=_REMOVE)] = None
    revisit: Annotated[Revisit | None, setting("crawl.revisit", "Budget")] = None
    max_pages: Annotated[int | None, setting("crawl.max_pages", "Budget", "N")] = None
    max_time: Annotated[str | None, setting("crawl.max_time", "Budget", "TIME")] = None
    until_coverage: Annotated[float | None, setting("crawl.until_coverage", "Budget", "SHARE")] = (
        None
    )


def crawl(flags: CrawlFlags) -> None:
    """Crawl until nothing is left or a budget is spent. Run it again to go on."""
    start_logging(as_json=flags.json_logs)
    given, load = flags.given(), flags.loader()
    if remove := flags.remove:
        settings = load()

        async def narrow_scope(db: Database) -> None:
            await lock_crawl(db)
            await remove_from_scope(db, settings, given, remove)

        ask(settings, narrow_scope)
    run_crawl(load, given)


def run_crawl(load: Callable[[], Settings], given: Given, *, suggest: bool = True) -> None:
    """Run `crawl`, and print its summary. With `suggest`, a first crawl names the next commands."""
    settings = load()
    check_settings(settings)
    report = run_engine(settings, RunOptions(load, given))
    for line in ask(settings, lambda db: _summary(db, settings, report, suggest=suggest)):
        (log.info if logs_are_json() else remark)(line)
    if report.ended == INTERRUPTED:
        raise KeyboardInterrupt
    uvloop.run(feature_list.run_hooks(feature_list.AFTER_CRAWL, settings, settings))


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
