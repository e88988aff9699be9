"""The graph to study, which is that of an edge file or of a crawl, and the flags that choose it."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.flags import ConfigOption, DbOption, ask
from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.loading import load_settings
from frontrank.config.ranking import RankSettings
from frontrank.config.settings import Settings
from frontrank.formats.edges import read_edges
from frontrank.formats.lists import read_statuses
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import LabelledGraph, labelled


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
        if not self.edges:
            return ask(settings, lambda db: load_crawl(db, settings.rank))[0]
        read, keep_self_links = read_edges(self.edges), settings.rank.keep_self_links
        web = labelled(read.labels, read.sources, read.targets, keep_self_links=keep_self_links)
        _mark_dead(web, read.statuses, settings.rank)
        return self._with_statuses(web, settings.rank)

    def load_on_dask(self, settings: Settings, recipe: Recipe, stack: ExitStack) -> LabelledGraph:
        """Load an edge file onto a cluster that ends with `stack`, or here if it must be whole."""
        from frontrank.ranker.distributed import cluster, parquet  # Dask is an extra.

        edges = self.edges
        assert edges is not None
        needs_all = recipe.level != "page" or recipe.links != "plain" or recipe.adaptive_jump
        is_pipe = not (edges.is_file() or edges.is_dir())  # It can be read only once.
        groups = None if needs_all or is_pipe else parquet.row_groups(edges)
        if groups:
            client = stack.enter_context(cluster.connect(recipe.scheduler))
            web = parquet.load(client, groups, keep_self_links=settings.rank.keep_self_links)
            return self._with_statuses(web, settings.rank)
        if groups is not None:
            raise UsageError(f"{edges} holds no links. It needs rows of 'source,target'.")
        if edges.is_dir():
            raise UsageError(
                f"{edges} is a folder, which can be ranked only by page with plain links. Each of "
                "its files must be Parquet, with a source and a target column of text or whole "
                "numbers, and no others that describe a link."
            )
        web = self.load(settings)
        remark(
            "All links were read into memory first. Only plain links from Parquet, ranked by page, "
            "go straight to the workers."
        )
        return web

    def _with_statuses(self, web: LabelledGraph, rank: RankSettings) -> LabelledGraph:
        """Apply the file of statuses, which overrides those in the edge file."""
        statuses = read_statuses(self.statuses) if self.statuses else {}
        if statuses and not _mark_dead(web, statuses, rank):
            remark(f"No URL in {self.statuses} is among the links, so none of its statuses counts.")
        return web


def _mark_dead(web: LabelledGraph, statuses: Mapping[str, int], rank: RankSettings) -> bool:
    """Set which of these URLs are penalty pages, and return whether the graph has any of them."""
    nodes = web.nodes_of(list(statuses))
    for url, node in nodes.items():
        web.graph.penalty[node] = statuses[url] in rank.penalty_statuses
    return bool(nodes)


def report_missed(seeds: list[str]) -> None:
    more = f" and {len(seeds) - 1:,} more" if len(seeds) > 1 else ""
    remark(f"Left out, since no known URL fits: the seed {seeds[0]}{more}.")
