"""`broken`, `report` and `mute`. URLs are long, so a table gives each finding several lines."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from frontrank.cli.flags import AllOption, ListOutput, Output, output_file
from frontrank.cli.output import Column, Format, bold, print_rows, remark
from frontrank.common.dates import parse_until
from frontrank.common.errors import JobError, UsageError
from frontrank.common.text import counted, printable, timestamp, visits
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
from frontrank.features.linkrot import mutes
from frontrank.features.linkrot.broken import history, rows
from frontrank.features.linkrot.broken.blind_spots import unchecked_notes, unresponsive
from frontrank.features.linkrot.broken.views import By, ListName, list_rows, why_empty
from frontrank.features.linkrot.survey import Grouping, LinkFilter, Survey, open_survey, urls_of
from frontrank.formats.destination import writing
from frontrank.storage.database import Database
from frontrank.storage.records import BROKEN, State
from frontrank.storage.urls import ids_in

_ROW_TYPES: dict[ListName, type] = {  # Any other list has groups.
    "target": rows.BrokenRow,
    "link": rows.LinkRow,
    "page": rows.PageRow,
    "mended": history.MendedRow,
    "mended-link": history.MendedLinkRow,
    "trend": history.DayRow,
}
_TARGETS_SHOWN = 5
_LONGEST_ANCHOR = 60


async def broken(
    db: Database,
    *,
    by: Annotated[
        By,
        typer.Option(
            case_sensitive=False,
            help="List broken URLs, single links, the pages to mend, or those pages' hosts, "
            "directories or owners.",
        ),
    ] = "target",
    only: LinkFilter,
    mended: Annotated[bool, typer.Option("--mended", help="List what has been mended.")] = False,
    trend: Annotated[bool, typer.Option("--trend", help="Count broken links day by day.")] = False,
    fail_over: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Exit with 1 if more than N URLs are dead."),
    ] = None,
    output: ListOutput,
    settings: Settings,
) -> None:
    """List broken URLs by the rank that flows into them, with the pages that link to them."""
    if trend and (mended or by != "target"):
        raise UsageError("--trend does not go with --by or --mended. Try --owner or --host.")
    if mended and by not in ("target", "link"):
        raise UsageError(f"--mended does not go with --by {by}. Use --by target or --by link.")
    if (mended or trend) and fail_over is not None:
        raise UsageError("--fail-over does not go with --mended or --trend.")
    name: ListName = "trend" if trend else by
    if mended:
        name = "mended-link" if by == "link" else "mended"
    async with open_survey(db, settings, only) as survey:
        if output.format is Format.TABLE:
            _print_table(survey, name, await list_rows(survey, name, limit=output.limit))
            await _remark_on_what_is_left_out(survey, name)
        else:
            found = await list_rows(survey, name, limit=output.limit, examples=10)
            print_rows(found, _ROW_TYPES.get(name, rows.GroupRow), output.format)
    state = only.state or "dead"  # A forbidden URL may be closed only to us.
    if fail_over is not None and (count := rows.count_targets(survey.links)[state]) > fail_over:
        raise JobError(
            f"{counted(count, f'{state} URL')}, and --fail-over allows {fail_over:,}. Mend the "
            "links, or put some off with `frontrank mute`."
        )


async def report(
    db: Database,
    *,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="Where to write it; - for stdout."),
    ] = Path("link-rot.html"),
    by: Annotated[
        Grouping | None,
        typer.Option(case_sensitive=False, help="The chapters: owners if any are set, or hosts."),
    ] = None,
    only: LinkFilter,
    count: Annotated[int, typer.Option("-n", min=1, metavar="N", help="Rows in each list.")] = 20,
    everything: AllOption = False,
    settings: Settings,
) -> None:
    """Write the link-rot report as one HTML file, to mail or to print."""
    from frontrank.features.linkrot.broken.report import report_html  # It loads Jinja.

    path, limit = output_file(output, settings), None if everything else count
    html = await report_html(db, settings, only, by, limit)
    with writing(path) as file:
        file.write(html.encode())
    if path:
        remark(f"Wrote {path}.")


async def mute(
    db: Database,
    pattern: Annotated[
        str | None,
        typer.Argument(metavar="[PATTERN]", help="A broken URL, or many: wiki.test/old/*"),
    ] = None,
    until: Annotated[str, typer.Option(metavar="WHEN", help="A date, or a time from now.")] = "30d",
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="A note for others.")] = None,
    lift: Annotated[bool, typer.Option("--lift", help="End this mute now.")] = False,
    *,
    output: Output,
    settings: Settings,
) -> None:
    """Keep broken URLs out of reports and posts for a while. With no pattern, list the mutes."""
    if pattern is None and (lift or reason):
        raise UsageError("name a URL or a pattern, as in `frontrank mute wiki.test/old/`.")
    until_at = parse_until(until)
    if pattern is None:
        columns = Column("until_at", "until"), Column("pattern"), Column("reason", may_cut=True)
        active = await mutes.active_mutes(db)
        print_rows(active, columns, output.format, if_empty="Nothing is muted.")
    elif lift:
        await mutes.unmute(db, pattern)
        remark(f"{pattern} is no longer muted.")
    else:
        await mutes.mute(db, pattern, until_at, reason)
        ids = [id for state in BROKEN for id in await ids_in(db, state, None)]
        fitting = len(list(filter(matcher([pattern]), (await urls_of(db, ids)).values())))
        remark(f"Muted until {timestamp(until_at)}. It fits {counted(fitting, 'broken URL')}.")


async def _remark_on_what_is_left_out(survey: Survey, name: ListName) -> None:
    if survey.mutes and not survey.only.muted:
        remark(f"Left out: what fits {counted(len(survey.mutes), 'muted pattern')}. See --muted.")
    if name in ("target", "link", "page"):
        if silent := (await unresponsive(survey, 0)).total:
            urls = counted(silent, "URL")
            remark(f"Left out: {urls} with no answer. See `frontrank health unreachable`.")
        for note in await unchecked_notes(survey):
            remark(note)


def _print_table(survey: Survey, name: ListName, found: Sequence[Any]) -> None:
    if not found:
        remark(why_empty(survey, name))
    elif name == "target":
        dead = [row for row in found if row.state is not State.FORBIDDEN]
        forbidden = [row for row in found if row.state is State.FORBIDDEN]
        _print_targets("Dead, by the share of visits that end there", dead)
        if dead and forbidden:
            print()
        _print_targets("Forbidden, perhaps only to the crawler", forbidden)
    elif name == "page":
        _print_pages(found)
    else:
        owner = [Column("owner")] if survey.settings.report.owners else []
        print_rows(found, _columns(name, owner), Format.TABLE)


def _columns(name: ListName, owner: list[Column]) -> list[Column]:
    def counts(*names: str) -> list[Column]:
        return [Column(name, show="{:,}".format, right=True) for name in names]

    rank = Column("rank", "visits", visits, right=True)
    dates = {"mended_at": "mended", "broken_at": "broke"}
    fix = [Column(field, heading, lambda time: time[:10]) for field, heading in dates.items()]
    fix.append(Column("how", "now"))
    match name:
        case "link":
            also = Column("other_anchors", "also", "; ".join, may_cut=True)
            link = Column("page"), Column("anchor", may_cut=True), also, Column("target")
            return [rank, Column("http_status", "status"), *owner, *link, Column("via")]
        case "mended":
            return [*fix, *counts("pages"), Column("url")]
        case "mended-link":
            return [*fix, *owner, Column("page"), Column("target")]
        case "trend":
            return [Column("day"), *counts("links", "new", "mended")]
    return [rank, *counts("dead", "forbidden", "pages", "links"), Column("group", name)]


def _print_targets(heading: str, found: Sequence[rows.BrokenRow]) -> None:
    if found:
        print(bold(heading))
    for row in found:
        lines = [("", row.history_in_words())]
        lines += [("" if n else "on", _in_words(link)) for n, link in enumerate(row.linked_from)]
        if more := row.pages - len(row.linked_from):
            lines.append(("", f"and {counted(more, 'more page')}"))
        if row.replacement:
            lines.append(("try", f"{row.replacement}  ({row.replacement_why})"))
        _print_block(visits(row.rank), row.url, lines)


def _print_pages(found: Sequence[rows.PageRow]) -> None:
    print(bold("Pages to mend, by the share of visits that their own broken links cost them"))
    for row in found:
        lines = [("", "; ".join(filter(None, [row.cost_in_words(), row.owner])))]
        lines += [(target.state, _in_words(target)) for target in row.targets[:_TARGETS_SHOWN]]
        if row.broken_links > _TARGETS_SHOWN:
            lines.append(("", f"and {row.broken_links - _TARGETS_SHOWN:,} more"))
        _print_block(visits(row.own_loss), row.url, lines)


def _print_block(figure: str, url: str, lines: Sequence[tuple[str, str]]) -> None:
    print(f"\n{bold(f'{figure:>14}  {printable(url)}')}")
    for label, text in lines:
        print(f"{label:>14}  {printable(text)}")


def _in_words(link: rows.Mention) -> str:
    parts = [link.url]
    for text in filter(None, [link.anchor, *link.other_anchors]):
        shortened = f"{text[: _LONGEST_ANCHOR - 1]}…" if len(text) > _LONGEST_ANCHOR else text
        parts.append(f'"{shortened}"')
    if link.via:
        parts.append(f"linked as {link.via}")
    return "  ".join(parts)
