"""The graph to study, which is that of an edge file or of a crawl, and the flags that choose it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption, ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.loading import load_settings
from frontrank.config.ranking import RankSettings
from frontrank.config.settings import Settings
from frontrank.formats.edges import read_edges
from frontrank.formats.lists import read_statuses
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled
from frontrank.ranker.rankings.seeds import nodes_of


@dataclass(frozen=True)
class GraphSource:
    edges: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use these links in place of the crawl.")
    ] = None
    statuses: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTTP statuses of the URLs in --edges.")
    ] = None
    db: DbOption = None
    config: ConfigOption = None

    def __post_init__(self) -> None:
        if self.edges and self.db:
            raise UsageError("--edges stands in for the crawl. Leave it or --db out.")
        if self.statuses and not self.edges:
            raise UsageError("a crawl knows its own statuses. Give --edges too, or no --statuses.")

    def settings(self, **rank: object) -> Settings:
        """Load the settings, with some of the `[rank]` table's replaced by flags."""
        flags = {f"rank.{name}": value for name, value in rank.items()}
        return load_settings(self.config, {"db": self.db, **flags})

    def load(self, settings: Settings) -> LabelledGraph:
        if self.edges:
            return from_edges(self.edges, self.statuses, settings.rank)
        return ask(settings, lambda db: load_crawl(db, settings.rank))[0]


def from_edges(edges: Path, statuses: Path | None, rank: RankSettings) -> LabelledGraph:
    """Return the graph of an edge file. A file of statuses overrides those in the edge file."""
    read = read_edges(edges)
    web = labelled(read.labels, read.sources, read.targets, keep_self_links=rank.keep_self_links)
    _mark_dead(web, read.statuses, rank)
    apply_statuses(web, statuses, rank)
    return web


def apply_statuses(web: LabelledGraph, path: Path | None, rank: RankSettings) -> None:
    if path and (statuses := read_statuses(path)) and not _mark_dead(web, statuses, rank):
        remark(f"No URL in {path} is among the links, so none of its statuses counts.")


def _mark_dead(web: LabelledGraph, statuses: Mapping[str, int], rank: RankSettings) -> bool:
    """Set which of these URLs are penalty pages, and return whether the graph has any of them."""
    nodes = nodes_of(web, list(statuses))
    for url, node in nodes.items():
        web.graph.penalty[node] = statuses[url] in rank.penalty_statuses
    return bool(nodes)


def report_missed(seeds: list[str]) -> None:
    more = f" and {len(seeds) - 1:,} more" if len(seeds) > 1 else ""
    remark(f"Left out, since no known URL fits: the seed {seeds[0]}{more}.")
