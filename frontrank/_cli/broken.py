"""`frontrank broken`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import typer

from config.loading import load_settings
from config.settings import Settings
from frontrank._cli.broken_text import print_pages, print_targets
from frontrank._cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    ask,
)
from frontrank._cli.output import Column, print_rows, remark
from frontrank._errors import JobError, UsageError
from frontrank._linkrot import broken as queries
from frontrank._linkrot import mending
from frontrank._linkrot.mutes import mutes
from frontrank._queries.selection import Selection, parse_since
from frontrank._text import counted, share
from storage.database import Database
from storage.records import State

By = Literal["target", "page", "host", "directory", "owner"]
Kind = Literal["dead", "forbidden"]
OwnerOption = Annotated[
    str | None, typer.Option("--owner", metavar="NAME", help="Only this team's pages.")
]
PageHostOption = Annotated[
    str | None,
    typer.Option("--host", metavar="HOST", help="Only pages on this host, or these: *.corp.test"),
]


def broken(
    by: Annotated[
        By,
        typer.Option(
            case_sensitive=False,
            help="List broken URLs, the pages to mend, or those pages' hosts, directories or "
            "owners.",
        ),
    ] = "target",
    state: Annotated[
        Kind | None, typer.Option(case_sensitive=False, help="Only targets in this state.")
    ] = None,
    owner: OwnerOption = None,
    host: PageHostOption = None,
    directory: Annotated[
        str | None, typer.Option(metavar="URL", help="Only pages directly in this directory.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Only what broke, or was mended, since 2026-03-01 or 7d."
        ),
    ] = None,
    mended: Annotated[bool, typer.Option("--mended", help="List what has been mended.")] = False,
    muted: Annotated[bool, typer.Option("--muted", help="List what is muted.")] = False,
    fail_over: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Exit with 1 if more than N URLs are dead."),
    ] = None,
    count: CountOption = 20,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List broken URLs by the rank that flows into them, with the pages that link to them."""
    if mended and (by != "target" or state or muted or fail_over is not None):
        raise UsageError("--mended does not go with --by, --state, --muted or --fail-over.")
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    start = None if since is None else parse_since(since)
    only = Selection(State(state) if state else None, host, directory, owner, start, muted)

    async def answer(store: Database) -> None:
        if mended:
            rows = await mending.mended(store, settings, limit=limit, only=only)
            print_rows(rows, _MENDED_COLUMNS, format, if_empty="Nothing has been mended.")
            return
        _print(await _list(store, settings, by, only, limit, format), by, format)
        if format is Format.TABLE and not muted and (active := await mutes(store)):
            remark(f"Left out: what fits {counted(len(active), 'muted pattern')}. See --muted.")
        if fail_over is not None:
            await _fail_if_over(store, settings, only, fail_over)

    ask(settings, answer)


def _day(timestamp: str) -> str:
    return timestamp[:10]


_MENDED_COLUMNS = [
    Column("mended_at", "mended", _day),
    Column("broken_at", "broke", _day),
    Column("rank", show=share, right=True),
    Column("how", "now"),
    Column("url"),
]


async def _list(
    db: Database, settings: Settings, by: By, only: Selection, limit: int | None, format: Format
) -> Sequence[Any]:
    if by == "target":
        examples = 3 if format is Format.TABLE else 10
        return await queries.broken(db, settings, limit=limit, only=only, examples=examples)
    if by == "page":
        return await mending.pages_to_mend(db, settings, limit=limit, only=only)
    return await mending.groups(db, settings, by, limit=limit, only=only)


def _print(rows: Sequence[Any], by: By, format: Format) -> None:
    if by in ("target", "page"):
        kind = queries.BrokenRow if by == "target" else mending.PageRow
        columns = [Column(name) for name in kind.__dataclass_fields__]
        if format is Format.TABLE and rows:
            (print_targets if by == "target" else print_pages)(rows)
            return
    else:
        sizes = ("dead", "forbidden", "pages", "links")
        columns = [
            Column("rank", show=share, right=True),
            *(Column(name, show="{:,}".format, right=True) for name in sizes),
            Column("group", by),
        ]
    print_rows(rows, columns, format, if_empty="No broken link fits.")


async def _fail_if_over(db: Database, settings: Settings, only: Selection, most: int) -> None:
    """A forbidden URL may be closed only to us, so it fails no pipeline unless that is asked."""
    only = replace(only, state=only.state or State.DEAD)
    if (found := await queries.count_broken(db, settings, only)) > most:
        raise JobError(
            f"{counted(found, f'{only.state} URL')}, and --fail-over allows {most:,}. Mend the "
            "links, or put some off with `frontrank mute`."
        )
