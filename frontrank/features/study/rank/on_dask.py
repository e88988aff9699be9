"""An edge file whose links go straight to Dask's workers. Only its nodes are held here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from operator import index
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.ranking import RankSettings
from frontrank.features.study import sources
from frontrank.features.study.rank.parquet_links import ParquetLinks, survey
from frontrank.formats.labels import unguarded
from frontrank.ranker.distributed.cluster import connect
from frontrank.ranker.distributed.links import DistributedLinks, grid_on
from frontrank.ranker.distributed.parquet import number_labels, read_blocks
from frontrank.ranker.graph.compact import Graph, Ids
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph, labelled


@contextmanager
def from_edges(
    edges: Path, statuses: Path | None, rank: RankSettings, recipe: Recipe
) -> Iterator[LabelledGraph]:
    """Load an edge file onto Dask's workers, or locally if all its links must be seen at once."""
    needs_all = recipe.level != "page" or recipe.links != "plain" or recipe.adaptive_jump
    if needs_all and edges.is_dir():
        raise UsageError(f"{edges} is a folder, which can be ranked only by page with plain links.")
    if needs_all or (found := survey(edges)) is None:
        web = sources.from_edges(edges, statuses, rank)
        remark(
            "All links were read into memory first. Only plain links from Parquet, ranked by page, "
            "go straight to the workers."
        )
        yield web
        return
    with connect(recipe.scheduler) as client:
        web = _load(client, found, rank.keep_self_links)
        sources.apply_statuses(web, statuses, rank)
        yield web


def _load(client: Client, found: ParquetLinks, keep_self_links: bool) -> LabelledGraph:
    numbers: defaultdict[str, int] = defaultdict(count().__next__)

    def number(labels: list[str]) -> Ids:
        """Give labels ids in the order in which they come."""
        ids = np.array([numbers[unguarded(label.strip())] for label in labels], np.int32)
        if "" in numbers:
            raise UsageError("a link's source or target is empty. Fill it in, or delete the row.")
        return ids

    ids = None if found.id_count else number_labels(client, found.groups, number)
    size = found.id_count or len(numbers)
    grid = grid_on(client, size, sum(group.rows for group in found.groups))
    blocks, looped = read_blocks(client, grid, found.groups, ids, keep_self_links=keep_self_links)
    links = DistributedLinks(client, grid, blocks, np.zeros(size, dtype=np.bool_))
    pages = links.pages
    if ids is None:
        web = _numbered(links, looped)
    else:
        web = labelled(list(numbers), pages, pages, keep_self_links=True)
    return replace(web, graph=replace(web.graph, penalty=links.penalty), links=links)


def _numbered(links: DistributedLinks, looped: Ids) -> LabelledGraph:
    """Return the nodes of a file of ids. A number that no row names is not a node."""
    size = len(links.penalty)
    present = links.spread(np.ones(len(links.pages))) > 0
    present[links.pages] = present[looped] = True

    def find(labels: Sequence[str]) -> dict[str, int]:
        digits = {label: label.removesuffix(".0") for label in labels}
        ids = {label: int(text) for label, text in digits.items() if text.isdecimal()}
        return {label: node for label, node in ids.items() if node < size and present[node]}

    graph = Graph.from_edges(links.pages, links.pages, size, keep_self_links=True)
    return LabelledGraph(graph, lambda: _Numerals(size), [NO_HOST], present, find=find)


class _Numerals(Sequence[str]):
    """The labels "0", "1", "2" and so on, without a string in memory for each."""

    def __init__(self, size: int) -> None:
        self._ids = range(size)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, place: Any) -> str:
        return str(self._ids[index(place)])
