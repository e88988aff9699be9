"""`frontrank mute`."""

from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption, Format, FormatOption, ask
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, timestamp
from frontrank.config.loading import load_settings
from frontrank.config.patterns import matcher
from frontrank.features.linkrot import mutes
from frontrank.features.linkrot.sql import broken_urls
from frontrank.queries.selection import parse_until
from frontrank.storage.database import Database

_COLUMNS = [Column("until_at", "until"), Column("pattern"), Column("reason", may_cut=True)]


def mute(
    pattern: Annotated[
        str | None,
        typer.Argument(metavar="[PATTERN]", help="A broken URL, or many: wiki.test/old/*"),
    ] = None,
    until: Annotated[str, typer.Option(metavar="WHEN", help="A date, or a time from now.")] = "30d",
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="A note for others.")] = None,
    lift: Annotated[bool, typer.Option("--lift", help="End this mute now.")] = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Keep broken URLs out of reports and posts for a while. With no pattern, list the mutes."""
    if pattern is None and (lift or reason):
        raise UsageError("name a URL or a pattern, as in `frontrank mute wiki.test/old/`.")
    until_at = parse_until(until)

    async def act(store: Database) -> None:
        if pattern is None:
            print_rows(await mutes.mutes(store), _COLUMNS, format, if_empty="Nothing is muted.")
        elif lift:
            await mutes.unmute(store, pattern)
            remark(f"{pattern} is no longer muted.")
        else:
            await mutes.mute(store, pattern, until_at, reason)
            fitting = len(list(filter(matcher([pattern]), await broken_urls(store))))
            remark(f"Muted until {timestamp(until_at)}. It fits {counted(fitting, 'broken URL')}.")

    ask(load_settings(config, {"db": db}), act)
