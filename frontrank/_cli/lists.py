"""`frontrank pages`, `frontrank top` and `frontrank next`."""

from typing import Annotated

import typer

from config.loading import load_settings
from config.ranking import DEFAULT
from frontrank._cli.options import (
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
from frontrank._cli.output import Column, print_rows
from frontrank._queries import queue
from frontrank._queries import top as top_query
from frontrank._text import share
from storage.records import State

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
    rows = ask(
        load_settings(config, {"db": db}),
        lambda store: top_query.pages(store, limit=limit, state=state, host=host, ranking=ranking),
    )
    columns = [column for column in TOP_COLUMNS if column.field != "state"]
    print_rows(rows, columns, format, if_empty="No page fits. `frontrank top` lists every URL.")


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
    host: HostOption = None,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List the queue in priority order. A host's delay may let a lower URL go first."""
    rows = ask(
        load_settings(config, {"db": db}),
        lambda store: queue.next_urls(store, limit=None if everything else count, host=host),
    )
    print_rows(rows, NEXT_COLUMNS, format, if_empty="The queue is empty.")
