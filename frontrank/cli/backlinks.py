"""`frontrank backlinks`."""

from typing import Annotated

import typer

from frontrank.cli.options import (
    AllOption,
    ConfigOption,
    CountOption,
    DbOption,
    Format,
    FormatOption,
    RankingOption,
    ask,
)
from frontrank.cli.output import Column, print_rows
from frontrank.common.text import share
from frontrank.config.loading import load_settings
from frontrank.config.ranking import DEFAULT
from frontrank.queries import backlinks as queries


def backlinks(
    url: Annotated[str, typer.Argument(metavar="URL", help="The page.")],
    out: Annotated[
        bool, typer.Option("--out", help="List the page's own links, with each target's state.")
    ] = False,
    count: CountOption = 20,
    everything: AllOption = False,
    ranking: RankingOption = DEFAULT,
    format: FormatOption = Format.TABLE,
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """List the pages that link to a URL, in rank order."""
    query = queries.out_links if out else queries.backlinks
    rows = ask(
        load_settings(config, {"db": db}),
        lambda store: query(store, url, limit=None if everything else count, ranking=ranking),
    )
    columns = [
        Column("rank", show=share, right=True),
        Column("state") if out else Column("flow", "brings", show=share, right=True),
        Column("url"),
        Column("anchor", may_cut=True),
    ]
    if any(row.via for row in rows):
        columns.append(Column("via", "linked as"))
    nothing = "No links of this URL are known." if out else "No page links to this URL."
    print_rows(rows, columns, format, if_empty=nothing)
