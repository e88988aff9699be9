"""`frontrank health`."""

from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    DbOption,
    Format,
    FormatOption,
    OwnerOption,
    ask,
)
from frontrank.cli.output import Column, bold, print_rows, remark
from frontrank.common.text import printable
from frontrank.config.loading import load_settings
from frontrank.features.linkrot.broken.command import PageHostOption
from frontrank.features.linkrot.health import checks as queries
from frontrank.features.linkrot.health.checks import (
    TITLES,
    Check,
    Finding,
    Findings,
    is_switched_on,
)
from frontrank.features.linkrot.wording import visits
from frontrank.storage.database import Database

_RELATED_SHOWN = 2
_RELATION = {Check.DUPLICATES: "copy", Check.REPEATED_TITLES: "also", Check.REDIRECTS: "to"}


def health(
    checks: Annotated[
        list[Check] | None,
        typer.Argument(
            metavar="[CHECK]...",
            case_sensitive=False,
            help=f"Some of {', '.join(Check)}.",
            show_default="all that are switched on",
        ),
    ] = None,
    owner: OwnerOption = None,
    host: PageHostOption = None,
    count: Annotated[
        int | None,
        typer.Option(
            "-n",
            min=1,
            metavar="N",
            help="Rows in each list.",
            show_default="5, or 20 of one check",
        ),
    ] = None,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List what is amiss with pages that work, each list in rank order."""
    settings = load_settings(config, {"db": db})
    chosen = list(dict.fromkeys(checks or (c for c in Check if is_switched_on(c, settings))))
    limit = None if everything else count or (20 if len(chosen) == 1 else 5)

    async def run(store: Database) -> list[Findings]:
        async with store.snapshot():
            return [
                await queries.health(store, settings, check, limit=limit, host=host, owner=owner)
                for check in chosen
            ]

    results = ask(settings, run)
    unchecked = [f.check for f in results if not (f.total or is_switched_on(f.check, settings))]
    if format is Format.TABLE:
        _print_lists([found for found in results if found.check not in unchecked])
    else:
        columns = [Column(name) for name in Finding.__dataclass_fields__]
        print_rows((row for found in results for row in found.rows), columns, format)
    for check in unchecked:
        remark(f"To check {check}, set content.{check} = true before crawling.")


def _print_lists(results: list[Findings]) -> None:
    for found in results:
        if found.total:
            some = f", the first {len(found.rows):,}" * (len(found.rows) < found.total)
            print(f"{bold(TITLES[found.check])}: {found.total:,}{some}")
            for row in found.rows:
                _print_finding(row)
            print("\n" * (found is not results[-1]), end="")
    if clean := [TITLES[found.check].lower() for found in results if not found.total]:
        print(f"{bold('None found')}: {', '.join(clean)}")


def _print_finding(row: Finding) -> None:
    print(f"{visits(row.rank):>14}  {printable(row.url)}  ({printable(row.detail)})")
    for url in row.related if row.check is Check.REDIRECTS else row.related[:_RELATED_SHOWN]:
        print(f"{_RELATION.get(row.check, 'on'):>20}  {printable(url)}")
