"""The command `frontrank rules`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, Format, print_heading, print_rows, print_table, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, share
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.queries import rules as query
from frontrank.queries.scope import scope_entries
from frontrank.storage.database import Database
from frontrank.storage.records import State

_RANK = Column("rank", show=share, right=True)
_EFFECTS = [_RANK, Column("urls", right=True), Column("state"), Column("reason"), Column("example")]
_LEARNED = [
    Column("urls", right=True),
    Column("state", "effect", lambda state: "skipped" if state is State.SKIPPED else "rewritten"),
    Column("shape"),
    Column("reason", "evidence", lambda reason: reason.rpartition("(")[2].removesuffix(")")),
]
_SCOPE = [Column("kind"), Column("value"), Column("source")]
_NO_SCOPE = "The crawl has no seeds yet."
_CHANGES = [_RANK, Column("change"), Column("state", "now"), Column("url"), Column("reason")]


async def rules(
    db: Database,
    output: ListOutput,
    settings: Settings,
    preview: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show what this config file would change.")
    ] = None,
    scope: Annotated[
        bool, typer.Option("--scope", help="List only the remembered seeds, hosts and exclusions.")
    ] = False,
) -> None:
    """List the scope, what the rules hold back and what was learned, or preview a change."""
    limit, format = output.limit, output.format
    if scope and preview:
        raise UsageError("--scope and --preview ask for different lists. Give one of them.")
    if scope:
        print_rows(await scope_entries(db), _SCOPE, format, if_empty=_NO_SCOPE)
    elif preview:
        await _print_preview(db, preview, limit, format)
    elif output.is_table:
        await _print_overview(db, limit)
    else:
        print_rows((await query.effects(db))[:limit], _EFFECTS, format)


async def _print_overview(db: Database, limit: int | None) -> None:
    entries, effects = await scope_entries(db), await query.effects(db)
    print_heading("Seeds and scope (`frontrank crawl --remove VALUE` removes one)")
    print_table(entries[:limit], _SCOPE, if_empty=_NO_SCOPE)
    if limit is not None and len(entries) > limit:
        remark(f"`frontrank rules --scope` lists all {len(entries):,}.")
    print_heading("Held back by rules")
    written = [each for each in effects if not each.shape]
    nothing = "No URL in scope is held back by a rule."
    print_table(written[:limit], _EFFECTS, if_empty=nothing)
    if learned := [each for each in effects if each.shape]:
        print_heading("Learned (`frontrank release SHAPE` crawls one after all)")
        print_table(learned[:limit], _LEARNED)


async def _print_preview(db: Database, preview: Path, limit: int | None, format: Format) -> None:
    changes = await query.preview(db, load_settings(preview))
    print_rows(changes[:limit], _CHANGES, format, if_empty=f"{preview} would change no known URL.")
    for kind in ("removed", "rewritten", "added"):
        if ranks := [change.rank for change in changes if change.change == kind]:
            urls = counted(len(ranks), "URL")
            remark(f"{urls} with {share(sum(ranks))} of all rank would be {kind}.")
