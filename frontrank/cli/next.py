"""`frontrank next`."""

from datetime import datetime
from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    HostOption,
    ask,
)
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.text import relative
from frontrank.config.crawl import Revisit
from frontrank.config.loading import load_settings
from frontrank.queries import queue
from frontrank.queries.budgets import parse_start, what_it_buys

NEXT_COLUMNS = [
    Column("place", "#", right=True),
    Column("priority", show="{:.3g}".format, right=True),
    Column("url"),
    Column("why", may_cut=True),
]
PLAN_COLUMNS = [
    Column("place", "#", right=True),
    Column("kind"),
    Column("due_at", "due", show=lambda at: relative(datetime.fromisoformat(at).timestamp())),
    Column("chance_changed", "changed", show="{:.0%}".format, right=True),
    *NEXT_COLUMNS[-2:],
]
_PAUSED = Column("paused", "held", show=lambda paused: "paused" * paused)
_IF_EMPTY = {
    None: "The queue is empty. `--revisit due` or `--revisit all` lists the revisits.",
    "due": "Nothing is due. `--revisit all` lists what comes next.",
    "all": "The queue is empty.",
}


def next_urls(
    count: CountOption = 20,
    everything: AllOption = False,
    revisit: Annotated[
        Revisit | None,
        typer.Option(help="Add the retries and revisits that `crawl --revisit` would make."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Plan for a run at 22:00, in 8h, or on 2026-03-01."),
    ] = None,
    host: HostOption = None,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List what `crawl` would fetch, in order. A host's delay may let a lower URL go first."""
    settings, limit = load_settings(config, {"db": db}), None if everything else count
    revisit = revisit or settings.crawl.revisit
    start = parse_start(at, revisit=revisit)
    plan = ask(
        settings,
        lambda store: queue.plan(
            store, settings, limit=limit, host=host, revisit=revisit, at=start
        ),
    )
    columns = PLAN_COLUMNS if revisit else NEXT_COLUMNS
    if any(row.paused for row in plan.rows):
        columns = [*columns[:-2], _PAUSED, *columns[-2:]]
    print_rows(plan.rows, columns, format, if_empty=_IF_EMPTY[revisit])
    if buys := what_it_buys(plan):
        more = (plan.total or 0) - len(plan.rows)
        remark(buys + f" The plan has {more:,} more." * (more > 0))
