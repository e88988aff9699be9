"""`frontrank report`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import AllOption, ConfigOption, DbOption, OwnerOption, RankingOption, ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.loading import load_settings
from frontrank.config.ranking import DEFAULT
from frontrank.features.linkrot.broken.command import PageHostOption, StateOption
from frontrank.features.linkrot.report.document import report_html
from frontrank.formats.destination import Destination
from frontrank.queries.selection import Grouping, Selection, parse_since
from frontrank.storage.records import State


def report(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="Where to write it; - for stdout."),
    ] = Path("link-rot.html"),
    by: Annotated[
        Grouping | None,
        typer.Option(
            case_sensitive=False,
            help="How to group the pages that hold the links.",
            show_default="owner if there are owners, else host",
        ),
    ] = None,
    state: StateOption = None,
    owner: OwnerOption = None,
    host: PageHostOption = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Only what broke or was mended since 2026-03-01, or 7d."),
    ] = None,
    ranking: RankingOption = DEFAULT,
    count: Annotated[int, typer.Option("-n", min=1, metavar="N", help="Rows in each list.")] = 20,
    everything: AllOption = False,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Write the link-rot report as one HTML file, to mail or to print."""
    settings, path = load_settings(config, {"db": db}), None if output == Path("-") else output
    if path and path.resolve() == Path(settings.db).resolve():
        raise UsageError(f"{path} is the crawl itself. Give --output another file.")
    start = None if since is None else parse_since(since)
    only = Selection(State(state) if state else None, host, None, owner, start, ranking=ranking)
    limit = None if everything else count
    html = ask(settings, lambda store: report_html(store, settings, only, by=by, limit=limit))
    with Destination(path) as destination:
        destination.open(path).write(html.encode())
    if path:
        remark(f"Wrote {path}.")
