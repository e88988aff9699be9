"""`frontrank import`: read WARC files into a crawl, and rank it."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption
from frontrank.cli.output import remark
from frontrank.common.errors import JobError
from frontrank.common.text import counted
from frontrank.config.loading import config_file, load_settings
from frontrank.config.settings import Settings
from frontrank.crawler.urls import url_as_typed
from frontrank.crawler.warc.reader import Captures
from frontrank.crawler.warc.replay import starting_points
from frontrank.features.export.warc_import import Imported, import_captures
from frontrank.queries.scope import Given
from frontrank.ranker.daemon.loop import Publisher
from frontrank.service.jobs import finish_jobs
from frontrank.service.startup import check_settings
from frontrank.storage.opening import open_store


def import_warc(
    files: Annotated[
        list[Path], typer.Argument(metavar="WARC...", help="WARC files, or folders of them.")
    ],
    seed: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Where the crawl began.", show_default="the first page"),
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="The hosts in scope, beside the seeds'.",
            show_default="without --seed, all that have pages",
        ),
    ] = None,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Read WARC files into a new or existing crawl, and rank it. Nothing is fetched."""
    settings = load_settings(config, {"db": db})
    check_settings(settings)
    hosts = load_settings(config, {"crawl.allow": allow or []}).crawl.allow
    seeds = tuple(map(url_as_typed, seed or []))
    given = Given(seeds, tuple(hosts), has_config_file=config_file(config) is not None)
    captures = Captures(files)
    for line in captures.damage:
        remark(f"{line}. What comes before that is read.")
    if not any(starting_points(captures)):
        raise JobError("the archive holds no web page. Give WARC files with response records.")
    imported = asyncio.run(_import(settings, given, captures))
    states = ", ".join(f"{count:,} {state}" for state, count in imported.states.most_common())
    total = counted(imported.states.total(), "URL")
    remark(f"Imported {total}: {states}." if states else f"Imported {total}.")
    for reason, count in imported.left_out.most_common():
        remark(f"Left out {count:,}: {reason}.")


async def _import(settings: Settings, given: Given, captures: Captures) -> Imported:
    async with open_store(settings.db, create=True) as db:
        imported = await import_captures(db, settings, given, captures)
        await Publisher(db, settings).catch_up(wholly=True)
        await finish_jobs(db, settings)
    return imported
