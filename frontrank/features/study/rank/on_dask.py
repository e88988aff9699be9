"""An edge file whose links go straight to Dask's workers. Only its nodes are held here."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import overload

import numpy as np
from distributed import Client

from frontrank.common.errors import UsageError
from frontrank.config.ranking import RankSettings
from frontrank.features.study import sources
from frontrank.features.study.rank.parquet_links import ParquetLinks, survey
from frontrank.formats.labels import unguarded
from frontrank.formats.lists import read_statuses
from frontrank.ranker.distributed.cluster import connect
from frontrank.ranker.distributed.links import DistributedLinks, grid_on
from frontrank.ranker.distributed.parquet import number_labels, read_blocks
from frontrank.ranker.graph.compact import Graph, Ids
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph, labelled
from frontrank.ranker.rankings.seeds import nodes_of


@contextmanager
def from_edges(
    edges: Path,
    statuses: Path | None,
    rank: RankSettings,
    recipe: Recipe,
    warn: Callable[[str], None],
) -> Iterator[LabelledGraph]:
    """Load an edge file onto Dask's workers, or locally if all its links must be seen at once."""
    needs_all = recipe.level != "page" or recipe.links != "plain" or recipe.adaptive_jump
    if needs_all and edges.is_dir():
        raise UsageError(f"{edges} is a folder, which can be ranked only by page with plain links.")
    if needs_all or (found := survey(edges)) is None:
        web = sources.from_edges(edges, statuses, rank, warn)
        warn(
            "All links were read into memory first. Only plain links from Parquet, ranked by page, "
            "go straight to the workers."
        )
        yield web
        return
    answers = read_statuses(statuses) if statuses else {}
    with connect(recipe.scheduler) as client:
        web = _load(client, found, rank.keep_self_links)
        known = nodes_of(web, list(answers))
        if answers and not known:
            warn(f"No URL in {statuses} is in {edges}, so none of its statuses counts.")
        dead = [node for url, node in known.items() if answers[url] in rank.penalty_statuses]
        web.graph.penalty[dead] = True
        yield web


def _load(client: Client, found: ParquetLinks, keep_self_links: bool) -> LabelledGraph:
    numbering = _Numbering()
    ids = None if found.id_count else number_labels(client, found.groups, numbering)
    size = found.id_count or len(numbering.ids)
    grid = grid_on(client, size, found.rows)
    blocks, looped = read_blocks(client, grid, found.groups, ids, keep_self_links=keep_self_links)
    links = DistributedLinks(client, grid, blocks, np.zeros(size, dtype=np.bool_))
    pages = links.pages
    if ids is None:
        web = _numbered(links, looped)
    else:
        web = labelled(list(numbering.ids), pages, pages, keep_self_links=True)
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


class _Numbering:
    """Gives labels ids in the order in which they come."""

    def __init__(self) -> None:
        self.ids: defaultdict[str, int] = defaultdict(count().__next__)

    def __call__(self, labels: list[str]) -> Ids:
        tidy = (unguarded(label.strip()) for label in labels)
        ids = np.fromiter(map(self.ids.__getitem__, tidy), np.int32, len(labels))
        if "" in self.ids:
            raise UsageError("a link's source or target is empty. Fill it in, or delete the row.")
        return ids


class _Numerals(Sequence[str]):
    """The labels "0", "1", "2" and so on, without a string in memory for each."""

    def __init__(self, size: int) -> None:
        self._ids = range(size)

    def __len__(self) -> int:
        return len(self._ids)

    @overload
    def __getitem__(self, place: int) -> str: ...
    @overload
    def __getitem__(self, place: slice) -> list[str]: ...
    def __getitem__(self, place: int | slice) -> str | list[str]:
        if isinstance(place, slice):
            return list(map(str, self._ids[place]))
        return str(self._ids[place])
