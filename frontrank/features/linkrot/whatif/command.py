"""The command `whatif`."""

from typing import Annotated, Literal

import typer

from frontrank.cli.flags import ListOutput
from frontrank.cli.output import Column, Format, print_record, print_rows, print_section, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot.whatif.change import SiteChange
from frontrank.features.linkrot.whatif.forecast import Break, Forecast, forecast
from frontrank.storage.database import Database


async def whatif(
    db: Database,
    *,
    change: SiteChange,
    move: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="OLD NEW", help="A page, or a directory/, gets a new address."),
    ] = None,
    redirect_map: Annotated[
        Literal["nginx", "apache"] | None,
        typer.Option(case_sensitive=False, help="Print only the move's rules for this server."),
    ] = None,
    output: ListOutput,
    settings: Settings,
) -> None:
    """Tell which links a deletion or a move would break, what it would orphan, and the new ranks.

    Nothing is changed. CSV and JSON Lines have only the links that break.
    """
    if move:
        change = SiteChange.from_values(dict(change, move_from=move[0], move_to=move[1]))
    elif redirect_map or not change.redirects:
        raise UsageError("--redirect-map and --no-redirects are about a move. Add --move OLD NEW.")
    change.check()
    outcome = await forecast(db, settings, change, output.limit)
    if redirect_map:
        print(getattr(outcome.redirect_maps, redirect_map))
    elif output.format is Format.JSON:
        print_record(outcome, Format.JSON)
    elif output.format is Format.TABLE:
        _print(outcome, [Column("owner")] if settings.report.owners else [])
    else:
        print_rows(outcome.breaks, Break, output.format)


def _print(outcome: Forecast, owner: list[Column]) -> None:
    totals = outcome.totals
    print(totals.in_words())
    heading = _heading("Links that break", len(outcome.breaks), totals.breaks)
    print_section(heading, outcome.breaks, *owner, Column("page"), Column("target"))
    heading = _heading("Pages that nothing leads to", len(outcome.orphans), totals.orphans)
    rank = Column("rank", "visits now", visits, right=True)
    print_section(heading, outcome.orphans, rank, *owner, Column("url"))
    heading = "Ranks that change most, as shares of all visits"
    rows = [{"change": row.in_words(), **vars(row)} for row in outcome.ranks]
    rows = [row for row in rows if row["change"] != "same"]
    ranks = [Column(f"visits_{name}", name, visits, right=True) for name in ("before", "after")]
    print_section(heading, rows, Column("change", right=True), *ranks, Column("url"))
    if outcome.redirect_maps:
        remark("For the redirects, add --redirect-map nginx or --redirect-map apache.")


def _heading(title: str, shown: int, total: int) -> str:
    return f"{title}, the first {shown:,} of {total:,}" if shown < total else title
