"""`frontrank demo`, which crawls a small intranet on loopback, and again a night later."""

import asyncio
import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.app import run
from frontrank.cli.crawl import run_crawl
from frontrank.cli.demo_site import intranet
from frontrank.cli.flags import ConfigOption
from frontrank.cli.output import print_heading, remark
from frontrank.common.errors import JobError
from frontrank.common.logs import start_logging
from frontrank.common.text import timestamp
from frontrank.config.crawl import CrawlSettings
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.queries.scope import Given
from frontrank.service.startup import lock_crawl
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.opening import open_store
from frontrank.storage.urls import url_count

_NIGHTLY_BUDGET = 3


def demo(
    db: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to keep the demo's crawl.")
    ] = Path("frontrank-demo.db"),
    config: ConfigOption = None,
) -> None:
    """Crawl a small intranet on loopback on two nights, and show what frontrank finds."""
    start_logging()
    asyncio.run(_start_afresh(db))
    # Only the way of ranking is taken from a config file. Its seeds are no part of a demo.
    rank = load_settings(config).rank if config else Settings().rank
    settings = Settings(db=str(db), rank=rank, crawl=CrawlSettings(delay=0))
    with intranet() as (portal, wiki, edit_a_page):
        remark(f"The first night: a staff portal at {portal}/ and its wiki at {wiki}/")
        given = Given(seeds=(f"{portal}/",), allow=(wiki.removeprefix("http://"),))
        run_crawl(lambda: settings, given, suggest=False)
        _show(db, "pages", "-n", "8")
        _show(db, "broken")
        _show(db, "explain", f"{wiki}/old-mail-server")

        time.sleep(1)  # Feeds and --since count in whole seconds.
        morning = timestamp(time.time())
        edit_a_page()
        remark("")
        remark("Someone edits a page, and the portal's feed announces it.")
        remark(f"The second night has a budget of {_NIGHTLY_BUDGET} requests.")
        revisit = CrawlSettings(delay=0, revisit="all", max_pages=_NIGHTLY_BUDGET)
        run_crawl(lambda: settings.model_copy(update={"crawl": revisit}), given, suggest=False)
        _show(db, "changes", "--since", morning, "--diff")
    remark("")
    remark(f"Ask more with --db {shlex.quote(str(db))}, or crawl a site: frontrank crawl URL")


def _show(db: Path, *command: str) -> None:
    print_heading(f"$ frontrank {shlex.join(command)}")
    run([*command, "--db", str(db)])


async def _start_afresh(file: Path) -> None:
    """Replace an earlier demo's crawl, whose ports were others. Leave a real crawl alone."""
    async with open_store(file, create=True) as db:
        await lock_crawl(db)
        if await url_count(db) and not await get_meta(db, "demo"):
            raise JobError(f"{file} holds a real crawl, and was left alone. Name another --db.")
    for suffix in ("", "-wal", "-shm"):
        Path(f"{file}{suffix}").unlink(missing_ok=True)
    async with open_store(file, create=True) as db:
        await set_meta(db, "demo", True)
