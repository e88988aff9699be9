"""`frontrank pages`, `frontrank top` and `frontrank next`."""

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
    RankingOption,
    ask,
)
from frontrank.cli.output import Column, print_rows, remark
from frontrank.common.text import relative, share
from frontrank.config.crawl import Revisit
from frontrank.config.loading import load_settings
from frontrank.config.ranking import CONTENT, DEFAULT, USAGE
from frontrank.queries import queue
from frontrank.queries import top as top_query
from frontrank.queries.budgets import parse_start, what_it_buys
from frontrank.queries.ranks import published
from frontrank.storage.database import Database
from frontrank.storage.records import State

StateOption = Annotated[
    State | None, typer.Option(case_sensitive=False, help="Only URLs in this state.")
]
TOP_COLUMNS = [
    Column("rank", show=share, right=True),
    Column("score", show="{:.0f}".format, right=True),
    Column("state"),
    Column("url"),
    Column("title", may_cut=True),
]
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
_RANKED_BY = {USAGE: "what people read", CONTENT: "authors' links, with little weight for menus"}
_PAUSED = Column("paused", "held", show=lambda paused: "paused" * paused)
_IF_EMPTY = {
    None: "The queue is empty. `--revisit due` or `--revisit all` lists the revisits.",
    "due": "Nothing is due. `--revisit all` lists what comes next.",
    "all": "The queue is empty.",
}


def pages(
    count: CountOption = 20,
    everything: AllOption = False,
    state: StateOption = None,
    host: HostOption = None,
    ranking: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A named ranking.", show_default="usage, or else content"
        ),
    ] = None,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List the site's own pages: by use if there is an access log, or else by authors' links."""
    limit = None if everything else count

    async def question(store: Database) -> tuple[str, list[top_query.TopRow]]:
        name = ranking or top_query.ranking_for_pages((await published(store)).summary["rankings"])
        return name, await top_query.pages(store, limit=limit, state=state, host=host, ranking=name)

    name, rows = ask(load_settings(config, {"db": db}), question)
    columns = [column for column in TOP_COLUMNS if column.field != "state"]
    print_rows(rows, columns, format, if_empty="No page fits. `frontrank top` lists every URL.")
    if rows and format is Format.TABLE and not ranking and name in _RANKED_BY:
        remark(f"By {_RANKED_BY[name]} (--ranking {name}).")


def top(
    count: CountOption = 20,
    everything: AllOption = False,
    state: StateOption = None,
    host: HostOption = None,
    ranking: RankingOption = DEFAULT,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List all known URLs, fetched or not, by their published rank."""
    limit = None if everything else count
    rows = ask(
        load_settings(config, {"db": db}),
        lambda store: top_query.top(store, limit=limit, state=state, host=host, ranking=ranking),
    )
    print_rows(rows, TOP_COLUMNS, format, if_empty="No URL fits.")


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
