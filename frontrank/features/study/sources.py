"""The graph to study, which is that of an edge file or of a crawl, and the flags that choose it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.ranking import RankSettings
from frontrank.config.settings import Settings
from frontrank.formats.edges import read_edges
from frontrank.formats.lists import read_statuses
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled
from frontrank.ranker.rankings.seeds import nodes_of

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


def load_graph(settings: Settings, edges: Path | None, statuses: Path | None) -> LabelledGraph:
    if edges:
        return from_edges(edges, statuses, settings.rank)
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
