"""`frontrank next`."""

from datetime import datetime

from frontrank.cli.flags import ListOutput, with_flags
from frontrank.cli.options import ask
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.text import relative
from frontrank.config.settings import Settings
from frontrank.queries.budgets import what_it_buys
from frontrank.queries.queue import NextParams, plan

_PLACE, _PRIORITY = (
    Column("place", "#", right=True),
    Column("priority", show="{:.3g}".format, right=True),
)
_REVISIT_COLUMNS = [
    Column("kind"),
    Column("due_at", "due", show=lambda at: relative(datetime.fromisoformat(at).timestamp())),
    Column("chance_changed", "changed", show="{:.0%}".format, right=True),
]
_PAUSED = Column("paused", "held", show=lambda paused: "paused" if paused else "")
_IF_EMPTY = {
    None: "The queue is empty. `--revisit due` or `--revisit all` lists the revisits.",
    "due": "Nothing is due. `--revisit all` lists what comes next.",
    "all": "The queue is empty.",
}


@with_flags
def next_urls(params: NextParams, output: ListOutput, settings: Settings) -> None:
    """List what `crawl` would fetch, in order. A host's delay may let a lower URL go first."""
    revisit = params.revisit or settings.crawl.revisit
    start = params.start(revisit)
    found = ask(
        settings,
        lambda db: plan(
            db, settings, limit=output.limit, host=params.host, revisit=revisit, at=start
        ),
    )
    columns = [_PLACE, *_REVISIT_COLUMNS] if revisit else [_PLACE, _PRIORITY]
    if any(row.paused for row in found.rows):
        columns.append(_PAUSED)
    columns += [Column("url"), Column("why", may_cut=True)]
    print_rows(found.rows, columns, output.format, if_empty=_IF_EMPTY[revisit])
    if buys := what_it_buys(found):
        more = (found.total or 0) - len(found.rows)
        remark(f"{buys} The plan has {more:,} more." if more > 0 else buys)
