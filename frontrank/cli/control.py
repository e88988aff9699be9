"""The commands that steer a crawl or copy it, whether it is running or not."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.output import remark
from frontrank.common.errors import JobError, UsageError
from frontrank.common.text import counted, printable
from frontrank.config.settings import Settings
from frontrank.queries.status import why_held
from frontrank.service import steering
from frontrank.service.backup import back_up
from frontrank.storage.database import Database

HostArgument = Annotated[str | None, typer.Argument(help="A host or a glob; without it, all.")]
_TARGET = "One URL, or a pattern such as '/drafts/*'."


async def add(
    db: Database,
    settings: Settings,
    urls: Annotated[list[str] | None, typer.Argument(metavar="[URL]...")] = None,
    file: Annotated[Path | None, typer.Option(metavar="FILE", help="A list of URLs.")] = None,
) -> None:
    """Put URLs at the head of the queue. They must be in scope."""
    from frontrank.formats.lists import read_urls

    wanted = list(urls or [])
    if file:
        wanted += read_urls(file)
    if not wanted:
        raise UsageError("there is nothing to add. Give URLs, or a list of them with --file.")
    results = await steering.add(db, settings, wanted)
    if accepted := [row.url for row in results if row.accepted]:
        remark(f"Added {counted(len(accepted), 'URL')}.")
    for line in await why_held(db, settings, accepted):
        remark(f"Requests are held back: {line}.")
    refusals = [f"{row.url} was not added: {row.why_not}" for row in results if not row.accepted]
    for line in refusals[:-1]:
        remark(f"frontrank: {line}")
    if refusals:
        raise JobError(refusals[-1])


async def recheck(
    db: Database,
    settings: Settings,
    targets: Annotated[list[str], typer.Argument(metavar="URL...", help=_TARGET)],
) -> None:
    """Have known URLs requested again at once, or first in the next run."""
    result = await steering.recheck(db, settings, targets)
    if not result.count:
        raise JobError("none of these may be requested. `frontrank explain URL` says why.")
    remark(f"Put {counted(result.count, 'URL')} at the head of the queue.")
    for line in result.held:
        remark(f"Requests are held back: {line}.")


async def pause(db: Database, settings: Settings, host: HostArgument = None) -> None:
    """Start no more requests until `frontrank resume`. A pause outlasts a restart."""
    await steering.pause(db, host)
    remark(f"Paused {host or 'the crawl'}.")


async def resume(db: Database, settings: Settings, host: HostArgument = None) -> None:
    """End a pause, and probe any host that is down at once."""
    hosts = await steering.resume(db, host)
    if hosts and not host:
        remark(f"Resumed the crawl, and ended the pause of {', '.join(hosts)}.")
    else:
        remark(f"Resumed {host or 'the crawl'}.")


async def forget(
    db: Database,
    settings: Settings,
    target: Annotated[str, typer.Argument(metavar="URL", help=_TARGET)],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
) -> None:
    """Erase known pages and their copies: text, links and history. `add` brings one back."""
    if dry_run:
        for row in await steering.to_forget(db, target):
            print(printable(row.url))
    else:
        remark(f"Forgot {counted(await steering.forget(db, settings, target), 'URL')}.")
        if settings.crawl.warc:
            remark(f"The WARC files in {settings.crawl.warc} were left as they are.")


async def boost(
    db: Database,
    settings: Settings,
    pattern: Annotated[str, typer.Argument(help="Such as '/handbook/*'.")],
    factor: Annotated[float, typer.Argument(help="Above 1 is sooner, below 1 later, 1 as before.")],
) -> None:
    """Move the URLs that fit a pattern up the queue, revisits too. Ranks do not change."""
    count = await steering.boost(db, pattern, factor)
    fits = f"It fits {counted(count, 'known URL')}." if count else "No known URL fits it yet."
    if factor == 1:
        remark(f"{pattern} has no boost.")
    else:
        remark(f"{pattern} has {factor:g} times its priority. {fits}")


async def release(
    db: Database,
    settings: Settings,
    shape: Annotated[str, typer.Argument(help="As `frontrank rules` or `status` lists it.")],
) -> None:
    """Crawl a URL shape that was parked or learned as noise, and never learn it again."""
    remark(f"Released {counted(await steering.release(db, settings, shape), 'URL')}.")


async def backup(
    db: Database,
    settings: Settings,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The copy. It must not exist yet.")],
) -> None:
    """Copy the crawl as it is at one moment. To restore it, use the copy as --db."""
    await back_up(db, settings, file)
    remark(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")
