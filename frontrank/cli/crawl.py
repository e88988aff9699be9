"""`frontrank crawl` and `frontrank serve`, which run the same engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption, ask
from frontrank.common.logs import start_logging
from frontrank.config.crawl import Order, Revisit
from frontrank.config.errors import ConfigError
from frontrank.config.loading import config_file, load_settings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import url_as_typed
from frontrank.queries.scope import Given, remove_from_scope
from frontrank.storage.database import Database


def _option(panel: str, metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def _switch(name: str, help: str, panel: str | None = None) -> object:
    return typer.Option(name, help=help, rich_help_panel=panel)


@dataclass(frozen=True)
class RunFlags:
    """The flags of both commands."""

    urls: Annotated[
        list[str] | None, typer.Argument(metavar="[URL]...", help="Where to start.")
    ] = None
    seeds_file: Annotated[Path | None, _option("Scope", "FILE", "A list of more seeds.")] = None
    allow: Annotated[
        list[str] | None, _option("Scope", "HOST[:PORT]", "More hosts: '*.corp.test'.")
    ] = None
    exclude: Annotated[
        list[str] | None, _option("Scope", "PATTERN", "URLs to skip: '/drafts/*'.")
    ] = None
    reset_scope: Annotated[
        bool, _switch("--reset-scope", "Forget the scope of earlier runs.", "Scope")
    ] = False
    check_external: Annotated[
        bool, _switch("--check-external", "Check links out of scope.", "Scope")
    ] = False
    delay: Annotated[
        str | None, _option("Pace", "SECONDS", "Between requests to a host (0.25).")
    ] = None
    per_host: Annotated[int | None, _option("Pace", "N", "Requests at a time to a host (2).")] = (
        None
    )
    concurrency: Annotated[int | None, _option("Pace", "N", "Requests at a time in all (32).")] = (
        None
    )
    rate: Annotated[float | None, _option("Pace", "N", "Requests a second in all.")] = None
    order: Annotated[Order | None, typer.Option(help="The queue's order.", show_default="rank")] = (
        None
    )
    warc: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Archive what is fetched here.")
    ] = None
    json_logs: Annotated[bool, _switch("--json-logs", "Log one JSON object to a line.")] = False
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

    def loader(self, more_flags: Mapping[str, object]) -> Callable[[], Settings]:
        """Return what reads the settings, at the start and at each reload."""
        flags = {
            "db": self.db,
            "crawl.delay": self.delay,
            "crawl.per_host": self.per_host,
            "crawl.concurrency": self.concurrency,
            "crawl.rate": self.rate,
            "crawl.order": self.order,
            "crawl.warc": self.warc and str(self.warc),
            "crawl.check_external": self.check_external or None,
            **more_flags,
        }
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


def crawl(
    flags: RunFlags,
    remove: Annotated[
        list[str] | None,
        _option("Scope", "ENTRY", "Stop remembering a seed, host or exclusion that `rules` lists."),
    ] = None,
    revisit: Annotated[
        Revisit | None,
        typer.Option(
            help="Also go back to the pages that are due, or to all, the most needed first.",
            rich_help_panel="Budget",
        ),
    ] = None,
    max_pages: Annotated[int | None, _option("Budget", "N", "End after this many fetches.")] = None,
    max_time: Annotated[str | None, _option("Budget", "TIME", "End after 90s, 15m, 2h…")] = None,
    until_coverage: Annotated[
        float | None, _option("Budget", "SHARE", "End at this seed-based coverage, such as 0.9.")
    ] = None,
) -> None:
    """Crawl until nothing is left or a budget is spent. Run it again to go on."""
    from frontrank.cli.running import run_crawl
    from frontrank.service.startup import lock_crawl

    start_logging(as_json=flags.json_logs)
    budget = {
        "crawl.revisit": revisit,
        "crawl.max_pages": max_pages,
        "crawl.max_time": max_time,
        "crawl.until_coverage": until_coverage,
    }
    given, load = flags.given(), flags.loader(budget)
    if remove:
        settings = load()

        async def narrow_scope(db: Database) -> None:
            await lock_crawl(db)
            await remove_from_scope(db, settings, given, remove)

        ask(settings, narrow_scope)
    run_crawl(load, given)


def serve(
    flags: RunFlags,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For the API.", show_default="127.0.0.1:8700"),
    ] = None,
    no_fetch: Annotated[
        bool, _switch("--no-fetch", "Leave pages to an outside fetcher, such as Scrapy.")
    ] = False,
) -> None:
    """Crawl and recrawl for ever, and answer over HTTP. SIGHUP reads the settings again."""
    from frontrank.cli.running import run_daemon

    start_logging(as_json=flags.json_logs)
    load = flags.loader({"serve.listen": listen, "serve.fetch": False if no_fetch else None})
    run_daemon(load, flags.given())
