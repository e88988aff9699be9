"""The options and the loading that `compare` and `analyze` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings

if TYPE_CHECKING:
    from frontrank.ranker.rankings.labelled import LabelledGraph

EdgesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Use these links in place of the crawl.")
]
StatusesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The HTTP statuses of the URLs in --edges.")
]


def check_source(db: str | None, edges: Path | None, statuses: Path | None) -> None:
    if edges and db:
        raise UsageError("--edges stands in for the crawl. Leave it or --db out.")
    if statuses and not edges:
        raise UsageError("a crawl knows its own statuses. Give --edges too, or no --statuses.")


def load_graph(settings: Settings, edges: Path | None, statuses: Path | None) -> "LabelledGraph":
    from frontrank.features.study import sources

    if edges:
        return sources.from_edges(edges, statuses, settings.rank, remark)
    return sources.from_crawl(settings.db, settings.rank)
