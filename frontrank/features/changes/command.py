"""`frontrank changes`."""

from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    HostOption,
    OwnerOption,
    ask,
)
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.rows import plain
from frontrank.config.loading import load_settings
from frontrank.features.changes.recent import ChangeRow, NetChange, recent_changes
from frontrank.queries.selection import parse_since
from frontrank.storage.listing import Why

_COLUMNS = [
    Column("change"),
    Column("at", "seen", lambda at: at[:16].replace("T", " ")),
    Column("score", show="{:.0f}".format, right=True),
    Column("url"),
    Column("note", "title, or what became of it", may_cut=True),
]


def changes(
    since: Annotated[
        str, typer.Option(metavar="WHEN", help="A date such as 2026-03-01, or a time such as 12h.")
    ] = "7d",
    change: Annotated[
        NetChange | None, typer.Option(case_sensitive=False, help="Only this kind of change.")
    ] = None,
    host: HostOption = None,
    owner: OwnerOption = None,
    count: CountOption = 20,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List the pages that are new, edited, moved, hidden or gone, most important first."""
    settings, start = load_settings(config, {"db": db}), parse_since(since)
    limit = None if everything else count
    recent = ask(
        settings,
        lambda store: recent_changes(
            store, settings, since=start, host=host, owner=owner, change=change, limit=limit
        ),
    )
    if format is Format.TABLE:
        print(recent.summary)
        print_rows((plain(row) | {"note": _note(row)} for row in recent.rows), _COLUMNS, format)
    else:
        remark(recent.summary)
        print_rows(recent.rows, [Column(name) for name in ChangeRow.__dataclass_fields__], format)


def _note(row: ChangeRow) -> str | None:
    if row.moved_to:
        return f"{'a copy of' if row.why is Why.DUPLICATE else 'now at'} {row.moved_to}"
    if row.why and row.why is not Why.DEAD:
        return f"({row.why.replace('_', ' ')}) {row.title or ''}"
    return row.title
