"""The command `report`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.flags import with_flags
from frontrank.cli.options import AllOption, ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings
from frontrank.features.linkrot.report.document import report_html
from frontrank.features.linkrot.selection import Grouping, LinkFilter
from frontrank.formats.destination import Destination


@with_flags
def report(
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
    path, limit = None if output == Path("-") else output, None if everything else count
    if path and path.resolve() == Path(settings.db).resolve():
        raise UsageError(f"{path} is the crawl itself. Give --output another file.")
    html = ask(settings, lambda db: report_html(db, settings, only, by, limit))
    with Destination(path) as destination:
        destination.open(path).write(html.encode())
    if path:
        remark(f"Wrote {path}.")
