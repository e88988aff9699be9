"""`frontrank crawl` and `frontrank serve`, which run the same engine."""

from collections.abc import Callable, Mapping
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


Seeds = Annotated[list[str] | None, typer.Argument(metavar="[URL]...", help="Where to start.")]
SeedsFile = Annotated[Path | None, _option("Scope", "FILE", "A list of more seeds.")]
Allow = Annotated[list[str] | None, _option("Scope", "HOST[:PORT]", "More hosts: '*.corp.test'.")]
Exclude = Annotated[list[str] | None, _option("Scope", "PATTERN", "URLs to skip: '/drafts/*'.")]
Remove = Annotated[
    list[str] | None,
    _option("Scope", "ENTRY", "Stop remembering a seed, host or exclusion that `rules` lists."),
]
ResetScope = Annotated[
    bool,
    typer.Option(
        "--reset-scope", help="Forget the scope of earlier runs.", rich_help_panel="Scope"
    ),
]
CheckExternal = Annotated[
    bool,
    typer.Option("--check-external", help="Check links out of scope.", rich_help_panel="Scope"),
]
Delay = Annotated[str | None, _option("Pace", "SECONDS", "Between requests to a host (0.25).")]
PerHost = Annotated[int | None, _option("Pace", "N", "Requests at a time to a host (2).")]
Concurrency = Annotated[int | None, _option("Pace", "N", "Requests at a time in all (32).")]
RateOption = Annotated[float | None, _option("Pace", "N", "Requests a second in all.")]
OrderOption = Annotated[Order | None, typer.Option(help="The queue's order.", show_default="rank")]
Warc = Annotated[Path | None, typer.Option(metavar="DIR", help="Archive what is fetched here.")]
JsonLogs = Annotated[bool, typer.Option("--json-logs", help="Log one JSON object to a line.")]


def crawl(
    urls: Seeds = None,
    seeds_file: SeedsFile = None,
    allow: Allow = None,
    exclude: Exclude = None,
    remove: Remove = None,
    reset_scope: ResetScope = False,
    check_external: CheckExternal = False,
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
    delay: Delay = None,
    per_host: PerHost = None,
    concurrency: Concurrency = None,
    rate: RateOption = None,
    order: OrderOption = None,
    warc: Warc = None,
    json_logs: JsonLogs = False,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Crawl until nothing is left or a budget is spent. Run it again to go on."""
    start_logging(as_json=json_logs)
    flags = {"max_pages": max_pages, "max_time": max_time, "until_coverage": until_coverage}
    flags |= {"revisit": revisit} | _pace(
        delay, per_host, concurrency, rate, order, warc, check_external
    )
    given = _given(urls, seeds_file, allow, exclude, reset_scope, config)
    from frontrank.cli.running import run_crawl

    load = _loader(config, flags, {"db": db})
    if remove:
        _remove_from_scope(load(), given, remove)
    run_crawl(load, given)


def _remove_from_scope(settings: Settings, given: Given, values: list[str]) -> None:
    from frontrank.service.startup import lock_crawl

    async def remove(db: Database) -> None:
        await lock_crawl(db)
        await remove_from_scope(db, settings, given, values)

    ask(settings, remove)


def serve(
    urls: Seeds = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="For the API.", show_default="127.0.0.1:8700"),
    ] = None,
    no_fetch: Annotated[
        bool, typer.Option("--no-fetch", help="Leave pages to an outside fetcher, such as Scrapy.")
    ] = False,
    seeds_file: SeedsFile = None,
    allow: Allow = None,
    exclude: Exclude = None,
    reset_scope: ResetScope = False,
    check_external: CheckExternal = False,
    delay: Delay = None,
    per_host: PerHost = None,
    concurrency: Concurrency = None,
    rate: RateOption = None,
    order: OrderOption = None,
    warc: Warc = None,
    json_logs: JsonLogs = False,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Crawl and recrawl for ever, and answer over HTTP. SIGHUP reads the settings again."""
    from frontrank.cli.running import run_daemon

    start_logging(as_json=json_logs)
    flags = _pace(delay, per_host, concurrency, rate, order, warc, check_external)
    given = _given(urls, seeds_file, allow, exclude, reset_scope, config)
    serving = {"db": db, "serve.listen": listen, "serve.fetch": False if no_fetch else None}
    run_daemon(_loader(config, flags, serving), given)


def _pace(
    delay: str | None,
    per_host: int | None,
    concurrency: int | None,
    rate: float | None,
    order: Order | None,
    warc: Path | None,
    check_external: bool,
) -> dict[str, str | float | None]:
    return {
        "delay": delay,
        "per_host": per_host,
        "concurrency": concurrency,
        "rate": rate,
        "order": order,
        "warc": str(warc) if warc else None,
        "check_external": check_external or None,
    }


def _loader(
    config: Path | None, crawl_flags: Mapping[str, object], others: Mapping[str, object]
) -> Callable[[], Settings]:
    flags = {f"crawl.{name}": value for name, value in crawl_flags.items()} | dict(others)
    in_use: Path | None = None

    def load() -> Settings:
        """Read the settings. A file that has gone, or is being rewritten, is an error."""
        nonlocal in_use
        file = in_use or config_file(config)
        settings = load_settings(file, flags)
        if in_use and not in_use.stat().st_size:
            raise ConfigError(f"{in_use} is empty. To drop all settings, leave a comment in it.")
        in_use = file
        return settings

    return load


def _given(
    urls: list[str] | None,
    seeds_file: Path | None,
    allow: list[str] | None,
    exclude: list[str] | None,
    reset: bool,
    config: Path | None,
) -> Given:
    seeds = list(urls or [])
    if seeds_file:
        from frontrank.formats.lists import read_urls

        seeds += read_urls(seeds_file)
    checked = load_settings(config, {"crawl.allow": allow or [], "crawl.exclude": exclude or []})
    return Given(
        tuple(map(url_as_typed, seeds)),
        tuple(checked.crawl.allow),
        tuple(checked.crawl.exclude),
        has_config_file=config_file(config) is not None,
        reset=reset,
    )
