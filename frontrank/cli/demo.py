"""`frontrank demo`."""

import asyncio
import shlex
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.app import run
from frontrank.cli.demo_site import demo_intranet
from frontrank.cli.options import ConfigOption
from frontrank.cli.output import print_heading, remark
from frontrank.cli.running import run_crawl
from frontrank.common.errors import JobError
from frontrank.common.logs import start_logging
from frontrank.config.crawl import CrawlSettings
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.queries.scope import Given
from frontrank.service.startup import lock_crawl
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.urls import url_count


def demo(
    db: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to keep the demo's crawl.")
    ] = Path("frontrank-demo.db"),
    config: ConfigOption = None,
) -> None:
    """Start a small intranet on loopback, crawl it, and show what frontrank can tell about it."""
    start_logging()
    asyncio.run(_start_afresh(db))
    # Only the way of ranking is taken from a config file. Its seeds are no part of a demo.
    rank = load_settings(config).rank if config else Settings().rank
    settings = Settings(db=str(db), rank=rank, crawl=CrawlSettings(delay=0))
    with demo_intranet() as origins:
        portal, wiki = origins["portal"], origins["wiki"]
        remark(f"Crawling a staff portal at {portal}/ and its wiki at {wiki}/ …")
        given = Given(seeds=(f"{portal}/",), allow=(wiki.removeprefix("http://"),))
        run_crawl(lambda: settings, given, suggest=False)
    for command in (["pages", "-n", "8"], ["broken"], ["explain", f"{wiki}/old-mail-server"]):
        print_heading(f"$ frontrank {shlex.join(command)}")
        run([*command, "--db", str(db)])
    remark("")
    remark(f"Ask more with --db {shlex.quote(str(db))}, or crawl a site: frontrank crawl URL")


async def _start_afresh(file: Path) -> None:
    """The demo's ports differ each time, so an earlier demo's crawl is of no use."""
    async with open_store(file, create=True) as db:
        await lock_crawl(db)
        if await url_count(db) and not await get_meta(db, "demo"):
            raise JobError(f"{file} holds a real crawl, and was left alone. Name another --db.")
    for suffix in ("", "-wal", "-shm"):
        Path(f"{file}{suffix}").unlink(missing_ok=True)
    async with open_store(file, create=True) as db:
        await set_meta(db, "demo", True)
