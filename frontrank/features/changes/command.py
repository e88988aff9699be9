"""`frontrank changes`."""

from dataclasses import fields
from typing import Annotated

import typer

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, Format, print_rows, remark
from frontrank.common.rows import plain
from frontrank.common.text import printable
from frontrank.config.settings import Settings
from frontrank.features.changes.recent import ChangeRow, ChangesParams, recent_changes
from frontrank.storage.content.listing import Why
from frontrank.storage.database import Database

_COLUMNS = [
    Column("change"),
    Column("at", "seen", lambda at: at[:16].replace("T", " ")),
    Column("score", show="{:.0f}".format, right=True),
    Column("url"),
    Column("note", "title, or what became of it", may_cut=True),
]


async def changes(
    db: Database,
    params: ChangesParams,
    output: ListOutput,
    settings: Settings,
    diff: Annotated[
        bool, typer.Option("--diff", help="Add a unified diff of each edited page's Markdown.")
    ] = False,
) -> None:
    """List the pages that are new, edited, moved, hidden or gone, most important first."""
    recent = await recent_changes(db, settings, params, limit=output.limit, with_diffs=diff)
    if output.format is Format.TABLE:
        print(recent.summary)
        print_rows((plain(r) | {"note": _note(r)} for r in recent.rows), _COLUMNS, output.format)
        for row in recent.rows:
            if row.diff:
                print("", *map(printable, row.diff.splitlines()), sep="\n")
    else:
        remark(recent.summary)
        names = [field.name for field in fields(ChangeRow) if diff or field.name != "diff"]
        rows = ({name: row[name] for name in names} for row in map(plain, recent.rows))
        print_rows(rows, list(map(Column, names)), output.format)


def _note(row: ChangeRow) -> str | None:
    if row.moved_to:
        return f"{'a copy of' if row.why is Why.DUPLICATE else 'now at'} {row.moved_to}"
    if row.why and row.why is not Why.DEAD:
        return f"({row.why.replace('_', ' ')}) {row.title or ''}"
    return row.title
