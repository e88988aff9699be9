"""`frontrank whatif`."""

from typing import Annotated, Literal

import typer

from frontrank.cli.options import AllOption, ConfigOption, DbOption, Format, ask
from frontrank.cli.output import Column, print_heading, print_record, print_rows, remark
from frontrank.common.errors import UsageError
from frontrank.config.loading import load_settings
from frontrank.features.linkrot.whatif.moves import Move, Server
from frontrank.features.linkrot.whatif.outcome import what_if
from frontrank.features.linkrot.whatif.question import Break, Change, Outcome
from frontrank.features.linkrot.wording import change_in_words, outcome_in_words, visits


def whatif(
    delete: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="These pages answer 404.")
    ] = None,
    move: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="OLD NEW", help="A page, or a directory/, gets a new address."),
    ] = None,
    redirects: Annotated[bool, typer.Option(help="Whether the old addresses redirect.")] = True,
    mend: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="The dead links on these pages are removed."),
    ] = None,
    redirect_map: Annotated[
        Server | None,
        typer.Option(
            case_sensitive=False, help="Print only the move's redirects, for this server."
        ),
    ] = None,
    count: Annotated[int, typer.Option("-n", min=1, metavar="N", help="Rows in each list.")] = 20,
    everything: AllOption = False,
    format: Annotated[
        Literal["table", "json", "csv"],
        typer.Option(case_sensitive=False, help="csv has only the links that break."),
    ] = "table",
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Tell which links a deletion or a move would break, what it would orphan, and the new ranks.

    Nothing is changed.
    """
    if not move and (redirect_map or not redirects):
        raise UsageError("--redirect-map and --no-redirects are about a move. Add --move OLD NEW.")
    change = Change(delete or (), Move.parse(*move) if move else None, redirects, mend or ())
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    outcome = ask(settings, lambda store: what_if(store, settings, change, limit))
    if redirect_map:
        print(getattr(outcome.redirect_maps, redirect_map))
    elif format == "json":
        print_record(outcome, Format.JSON)
    elif format == "csv":
        print_rows(outcome.breaks, list(map(Column, Break.__dataclass_fields__)), Format.CSV)
    else:
        _print(outcome, has_owners=bool(settings.report.owners))


def _print(outcome: Outcome, *, has_owners: bool) -> None:
    totals, owner = outcome.totals, [Column("owner")] * has_owners
    print(outcome_in_words(totals))
    if outcome.breaks:
        print_heading(_heading("Links that break", len(outcome.breaks), totals.breaks))
        print_rows(outcome.breaks, [*owner, Column("page"), Column("target")], Format.TABLE)
    if outcome.orphans:
        print_heading(_heading("Pages that nothing leads to", len(outcome.orphans), totals.orphans))
        columns = [Column("rank", "visits now", visits, right=True), *owner, Column("url")]
        print_rows(outcome.orphans, columns, Format.TABLE)
    rows = [
        {"change": change_in_words(row.before, row.after), **vars(row)} for row in outcome.ranks
    ]
    if rows := [row for row in rows if row["change"] != "same"]:
        print_heading("Ranks that change most, as shares of all visits")
        ranks = [Column(name, show=visits, right=True) for name in ("before", "after")]
        print_rows(rows, [Column("change", right=True), *ranks, Column("url")], Format.TABLE)
    if outcome.redirect_maps:
        remark("For the redirects, add --redirect-map nginx or --redirect-map apache.")


def _heading(title: str, shown: int, total: int) -> str:
    return title + f", the first {shown:,} of {total:,}" * (shown < total)
