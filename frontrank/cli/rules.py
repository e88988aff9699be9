"""`frontrank rules`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    ask,
)
from frontrank.cli.output import Column, print_heading, print_rows, remark
from frontrank.common.text import counted, share
from frontrank.config.loading import load_settings
from frontrank.queries import rules as query
from frontrank.storage.records import State

_RANK = Column("rank", show=share, right=True)
_EFFECTS = [_RANK, Column("urls", right=True), Column("state"), Column("reason"), Column("example")]
_LESSONS = [Column("urls", right=True), Column("effect"), Column("shape"), Column("evidence")]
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
    """List what the rules hold back and what was learnt as noise, or preview a change."""
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    if preview is None:
        effects = ask(settings, query.effects)
        learnt = [each for each in effects if each.shape] if format is Format.TABLE else []
        written = [each for each in effects if not (learnt and each.shape)]
        print_rows(
            written[:limit], _EFFECTS, format, if_empty="No URL in scope is held back by a rule."
        )
        if learnt:
            print_heading("Learnt as noise (`frontrank release SHAPE` crawls one after all)")
            print_rows(list(map(_lesson_row, learnt[:limit])), _LESSONS, format)
        return
    proposed = load_settings(preview)
    changes = ask(settings, lambda store: query.preview(store, proposed))
    print_rows(changes[:limit], _CHANGES, format, if_empty=f"{preview} would change no known URL.")
    for kind in ("removed", "rewritten", "added"):
        if ranks := [change.rank for change in changes if change.change == kind]:
            urls = counted(len(ranks), "URL")
            remark(f"{urls} with {share(sum(ranks))} of all rank would be {kind}.")


def _lesson_row(effect: query.RuleEffect) -> dict[str, object]:
    return {
        "urls": effect.urls,
        "effect": "skipped" if effect.state is State.SKIPPED else "rewritten",
        "shape": effect.shape,
        "evidence": effect.reason.rpartition("(")[2].removesuffix(")"),
    }
