"""A run of the engine in the foreground, as `crawl` and `serve` both make it."""

import gc
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from frontrank.cli.flags import ConfigOption, DbOption, setting
from frontrank.cli.progress import Show, live_display, log_lines
from frontrank.common.errors import ConfigError, UsageError
from frontrank.common.logs import logs_are_json
from frontrank.config.crawl import CrawlSettings, Order
from frontrank.config.loading import config_file, load_settings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.scope import Given, seeds_in
from frontrank.service.run import Run, RunOptions
from frontrank.service.startup import NO_SEEDS
from frontrank.storage.engines import EngineReport
from frontrank.storage.opening import is_postgres, open_store

scope_option = partial(typer.Option, rich_help_panel="Scope")
_ADD_TO_THE_SCOPE = {"seeds_file", "allow", "exclude"}  # These flags override no setting.


@dataclass(frozen=True)
class RunFlags:
    """The flags of both commands. One that is named after a setting of `[crawl]` overrides it."""

    urls: Annotated[
        list[str] | None, typer.Argument(metavar="[URL]...", help="Where to start.")
    ] = None
    seeds_file: Annotated[Path | None, setting("crawl.seeds_file", "Scope", "FILE")] = None
    allow: Annotated[list[str] | None, setting("crawl.allow", "Scope", "HOST[:PORT]")] = None
    exclude: Annotated[list[str] | None, setting("crawl.exclude", "Scope", "PATTERN")] = None
    reset_scope: Annotated[
        bool, scope_option("--reset-scope", help="Forget the scope of earlier runs.")
    ] = False
    check_external: Annotated[bool | None, setting("crawl.check_external", "Scope")] = None
    delay: Annotated[str | None, setting("crawl.delay", "Pace", "SECONDS")] = None
    per_host: Annotated[int | None, setting("crawl.per_host", "Pace", "N")] = None
    concurrency: Annotated[int | None, setting("crawl.concurrency", "Pace", "N")] = None
    rate: Annotated[float | None, setting("crawl.rate", "Pace", "N")] = None
    order: Annotated[Order | None, setting("crawl.order")] = None
    warc: Annotated[Path | None, setting("crawl.warc", metavar="DIR")] = None
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Log one JSON object to a line.")
    ] = False
    db: DbOption = None
    config: ConfigOption = None

    def given(self) -> Given:
        """Return the scope that this command line adds to the remembered one."""
        seeds = list(self.urls or [])
        if self.seeds_file:
            from frontrank.formats.lists import read_urls

            seeds += read_urls(self.seeds_file)
        scope = {"crawl.allow": self.allow or [], "crawl.exclude": self.exclude or []}
        checked = load_settings(self.config, scope).crawl
        return Given(
            tuple(map(url_as_typed, seeds)),
            tuple(checked.allow),
            tuple(checked.exclude),
            has_config_file=config_file(self.config) is not None,
            reset=self.reset_scope,
        )

    def loader(self, **serve: object) -> Callable[[], Settings]:
        """Return what reads the settings, at the start and at each reload."""
        names = (vars(self).keys() & CrawlSettings.model_fields) - _ADD_TO_THE_SCOPE
        flags = {"db": self.db} | {f"crawl.{name}": getattr(self, name) for name in names}
        flags |= {f"serve.{name}": value for name, value in serve.items()}
        in_use: Path | None = None

        def load() -> Settings:
            """Read the settings. A file that has gone, or is being rewritten, is an error."""
            nonlocal in_use
            file = in_use or config_file(self.config)
            settings = load_settings(file, flags)
            if in_use and not in_use.stat().st_size:
                raise ConfigError(
                    f"{in_use} is empty. To drop all settings, leave a comment in it."
                )
            in_use = file
            return settings

        return load


def run_engine(settings: Settings, options: RunOptions) -> EngineReport:
    """Open or create the store, and run the engine on it while showing its progress."""
    has_seeds = bool(options.given.seeds or seeds_in(settings))
    if not (has_seeds or is_postgres(settings.db) or Path(settings.db).exists()):
        raise UsageError(NO_SEEDS)
    progress: AbstractContextManager[Show] = live_display()
    if options.serving or logs_are_json() or not sys.stderr.isatty():
        progress = nullcontext(log_lines(every=60.0 if options.serving else 5.0))

    async def main() -> EngineReport:
        async with open_store(settings.db, create=True) as db:
            with progress as show:
                run = Run(db, replace(options, on_heartbeat=show))
                await run.until_it_ends(settings)
            return run.report

    gc.freeze()  # What is imported stays, so the collector need not look at it again.
    sys.setswitchinterval(0.001)  # Or each call to the store waits 5 ms for the busy loop.
    return uvloop.run(main())
