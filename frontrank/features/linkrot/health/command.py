"""The command `health`."""

from typing import Annotated

import typer

from frontrank.cli.flags import AllOption, Output
from frontrank.cli.output import Format, bold, print_rows, remark
from frontrank.common.errors import UsageError
from frontrank.common.text import printable, visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot.health.checks import CHECKS, Finding, Findings, ranked_findings
from frontrank.features.linkrot.survey import LinkFilter, Survey
from frontrank.queries.filters import PageFilter
from frontrank.queries.ranks import published
from frontrank.storage.database import Database

_RELATED_SHOWN = 2
_RELATION = {"duplicates": "copy", "repeated-titles": "also", "redirects": "to"}


async def health(
    db: Database,
    *,
    checks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CHECK]...",
            help=f"Some of {', '.join(CHECKS)}.",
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
    is_on = {"images": settings.content.images, "fragments": settings.content.fragments}
    chosen = [name.lower() for name in checks or ()] or [c for c in CHECKS if is_on.get(c, True)]
    if unknown := set(chosen).difference(CHECKS):
        raise UsageError(f"there is no check {min(unknown)!r}. Choose from {', '.join(CHECKS)}.")
    limit = None if everything else count or (20 if len(set(chosen)) == 1 else 5)
    async with db.snapshot():
        crawl = Survey(await published(db), settings, LinkFilter(**dict(only)), mutes=[])
        results = {}
        for check in chosen:
            _title, find = CHECKS[check]
            results[check] = await ranked_findings(crawl, check, await find(crawl), limit)
    unchecked = [c for c, found in results.items() if not (found.total or is_on.get(c, True))]
    if output.format is Format.TABLE:
        _print_lists({CHECKS[c][0]: found for c, found in results.items() if c not in unchecked})
    else:
        print_rows((row for each in results.values() for row in each.rows), Finding, output.format)
    for check in unchecked:
        remark(f"To check {check}, set content.{check} = true before crawling.")


def _print_lists(by_title: dict[str, Findings]) -> None:
    for n, (title, (total, rows)) in enumerate(by_title.items(), 1):
        if total:
            some = f", the first {len(rows):,}" if len(rows) < total else ""
            print(f"{bold(title)}: {total:,}{some}")
        for row in rows:
            print(f"{visits(row.rank):>14}  {printable(row.url)}  ({printable(row.detail)})")
            for url in row.related if row.check == "redirects" else row.related[:_RELATED_SHOWN]:
                print(f"{_RELATION.get(row.check, 'on'):>20}  {printable(url)}")
        if total and n < len(by_title):
            print()
    if clean := [title.lower() for title, found in by_title.items() if not found.total]:
        print(f"{bold('None found')}: {', '.join(clean)}")
