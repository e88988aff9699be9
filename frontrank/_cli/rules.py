"""`frontrank rules`."""

from pathlib import Path
from typing import Annotated

import typer

from config.loading import load_settings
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
from frontrank._queries import rules as query
from frontrank._text import counted, share

_RANK = Column("rank", show=share, right=True)
_EFFECTS = [_RANK, Column("urls", right=True), Column("state"), Column("reason"), Column("example")]
_CHANGES = [_RANK, Column("change"), Column("state", "now"), Column("url"), Column("reason")]


def rules(
    preview: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Show what this config file would change.")
    ] = None,
    count: CountOption = 20,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List what the rules hold back, or preview a change to the scope and the rules."""
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    if preview is None:
        effects = ask(settings, query.effects)
        print_rows(effects[:limit], _EFFECTS, format, if_empty="No URL in scope is held back.")
        return
    proposed = load_settings(preview)
    changes = ask(settings, lambda store: query.preview(store, proposed))
    print_rows(changes[:limit], _CHANGES, format, if_empty=f"{preview} would change no known URL.")
    for kind in ("removed", "rewritten", "added"):
        if ranks := [change.rank for change in changes if change.change == kind]:
            urls = counted(len(ranks), "URL")
            remark(f"{urls} with {share(sum(ranks))} of all rank would be {kind}.")
