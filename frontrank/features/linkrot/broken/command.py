"""`frontrank broken`."""

from dataclasses import fields, replace
from typing import Annotated, Literal

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    OwnerOption,
    RankingOption,
    ask,
)
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.errors import JobError, UsageError
from frontrank.common.text import counted
from frontrank.config.loading import load_settings
from frontrank.config.ranking import DEFAULT
from frontrank.features.linkrot.broken.blind_spots import unanswered, unchecked_outside
from frontrank.features.linkrot.broken.survey import Survey
from frontrank.features.linkrot.broken.text import print_view
from frontrank.features.linkrot.broken.views import ROW_TYPES, By, View, rows_of, view_of
from frontrank.queries.selection import Selection, parse_since
from frontrank.storage.database import Database
from frontrank.storage.records import State

StateOption = Annotated[
    Literal["dead", "forbidden"] | None,
    typer.Option("--state", case_sensitive=False, help="Only targets in this state."),
]
PageHostOption = Annotated[
    str | None,
    typer.Option("--host", metavar="HOST", help="Only pages on this host, or these: *.corp.test"),
]


def broken(
    by: Annotated[
        By,
        typer.Option(
            case_sensitive=False,
            help="List broken URLs, single links, the pages to mend, or those pages' hosts, "
            "directories or owners.",
        ),
    ] = "target",
    state: StateOption = None,
    owner: OwnerOption = None,
    host: PageHostOption = None,
    directory: Annotated[
        str | None, typer.Option(metavar="URL", help="Only pages directly in this directory.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="Only what broke, or was mended, since 2026-03-01 or 7d."
        ),
    ] = None,
    mended: Annotated[bool, typer.Option("--mended", help="List what has been mended.")] = False,
    trend: Annotated[bool, typer.Option("--trend", help="Count broken links day by day.")] = False,
    muted: Annotated[bool, typer.Option("--muted", help="List what is muted.")] = False,
    fail_over: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Exit with 1 if more than N URLs are dead."),
    ] = None,
    ranking: RankingOption = DEFAULT,
    count: CountOption = 20,
    everything: AllOption = False,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List broken URLs by the rank that flows into them, with the pages that link to them."""
    view = view_of(by, mended=mended, trend=trend)
    if (mended or trend) and fail_over is not None:
        raise UsageError("--fail-over does not go with --mended or --trend.")
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    start = None if since is None else parse_since(since)
    only = Selection(
        State(state) if state else None, host, directory, owner, start, muted, ranking=ranking
    )

    async def answer(store: Database) -> None:
        async with store.snapshot():
            survey, examples = (
                await Survey.open(store, settings, only),
                3 if format is Format.TABLE else 10,
            )
            rows = await rows_of(survey, view, limit=limit, examples=examples)
            if format is Format.TABLE:
                print_view(view, rows, has_owners=bool(settings.report.owners))
                await _remark_on_what_is_left_out(survey, view)
            else:
                print_rows(rows, [Column(field.name) for field in fields(ROW_TYPES[view])], format)
            if fail_over is not None:
                await _fail_if_over(survey, fail_over)

    ask(settings, answer)


async def _remark_on_what_is_left_out(survey: Survey, view: View) -> None:
    if survey.mutes and not survey.only.muted:
        remark(f"Left out: what fits {counted(len(survey.mutes), 'muted pattern')}. See --muted.")
    if view in ("target", "link", "page"):
        if silent := (await unanswered(survey, 0)).total:
            urls = counted(silent, "URL")
            remark(f"Left out: {urls} with no answer. See `frontrank health unreachable`.")
        if outside := await unchecked_outside(survey):
            urls = counted(outside, "outside URL")
            remark(f"Never checked: {urls}. See `frontrank crawl --check-external`.")


async def _fail_if_over(survey: Survey, most: int) -> None:
    """A forbidden URL may be closed only to us, so it fails no pipeline unless that is asked."""
    only = replace(survey.only, state=survey.only.state or State.DEAD)
    if (found := sum((await survey.about(only).links()).count_targets())) > most:
        raise JobError(
            f"{counted(found, f'{only.state} URL')}, and --fail-over allows {most:,}. Mend the "
            "links, or put some off with `frontrank mute`."
        )
