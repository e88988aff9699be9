"""The command `health`."""

from typing import Annotated

import typer

from frontrank.cli.flags import Output, with_flags
from frontrank.cli.options import AllOption, Format, ask
from frontrank.cli.output import Column, bold, print_rows, remark
from frontrank.common.text import printable, visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot.health.checks import (
    CHECKS,
    Check,
    Finding,
    Findings,
    ranked_findings,
)
from frontrank.queries.filters import PageFilter
from frontrank.queries.ranks import published
from frontrank.storage.database import Database

_RELATED_SHOWN = 2
_RELATION = {Check.DUPLICATES: "copy", Check.REPEATED_TITLES: "also", Check.REDIRECTS: "to"}


@with_flags
def health(
    *,
    checks: Annotated[
        list[Check] | None,
        typer.Argument(
            metavar="[CHECK]...",
            case_sensitive=False,
            help=f"Some of {', '.join(Check)}.",
            show_default="all that are switched on",
        ),
    ] = None,
    only: PageFilter,
    count: Annotated[
        int | None,
        typer.Option("-n", min=1, metavar="N", help="Rows in each list: 5, or 20 of one check."),
    ] = None,
    everything: AllOption = False,
    output: Output,
    settings: Settings,
) -> None:
    """List what is amiss with pages that work, each list in rank order."""
    is_on = {Check.IMAGES: settings.content.images, Check.FRAGMENTS: settings.content.fragments}
    chosen = list(dict.fromkeys(checks or (check for check in Check if is_on.get(check, True))))
    listed = slice(None if everything else count or (20 if len(chosen) == 1 else 5))

    async def run(db: Database) -> list[Findings]:
        async with db.snapshot():
            ranks, results = await published(db), []
            for check in chosen:
                found = await CHECKS[check][1](ranks, settings)
                results.append(await ranked_findings(ranks, settings, check, found, only, listed))
            return results

    results = ask(settings, run)
    unchecked = [each.check for each in results if not (each.total or is_on.get(each.check, True))]
    if output.format is Format.TABLE:
        _print_lists([each for each in results if each.check not in unchecked])
    else:
        columns = [Column(name) for name in Finding.__dataclass_fields__]
        print_rows((row for each in results for row in each.rows), columns, output.format)
    for check in unchecked:
        remark(f"To check {check}, set content.{check} = true before crawling.")


def _print_lists(results: list[Findings]) -> None:
    for found in results:
        if found.total:
            some = f", the first {len(found.rows):,}" if len(found.rows) < found.total else ""
            print(f"{bold(CHECKS[found.check][0])}: {found.total:,}{some}")
            for row in found.rows:
                _print_finding(row)
            if found is not results[-1]:
                print()
    if clean := [CHECKS[found.check][0].lower() for found in results if not found.total]:
        print(f"{bold('None found')}: {', '.join(clean)}")


def _print_finding(row: Finding) -> None:
    print(f"{visits(row.rank):>14}  {printable(row.url)}  ({printable(row.detail)})")
    for url in row.related if row.check is Check.REDIRECTS else row.related[:_RELATED_SHOWN]:
        print(f"{_RELATION.get(row.check, 'on'):>20}  {printable(url)}")
