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
import pyarrow as pa
import pyarrow.dataset
from distributed import Client

from frontrank.cli.output import remark
from frontrank.common.errors import UsageError
from frontrank.config.ranking import RankSettings
from frontrank.features.study import sources
from frontrank.formats.columns import EDGES
from frontrank.formats.labels import unguarded
from frontrank.formats.records import chosen_columns
from frontrank.ranker.distributed.cluster import connect
from frontrank.ranker.distributed.links import DistributedLinks, grid_on
from frontrank.ranker.distributed.parquet import RowGroup, number_labels, read_blocks
from frontrank.ranker.graph.compact import Graph, Ids
from frontrank.ranker.methods.recipe import Recipe
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph, labelled

# Whole numbers serve as ids unless they would leave vectors this many times too long.
_MAX_IDS_PER_LINK = 4
_MAX_IDS = 2**31 - 1


@contextmanager
def from_edges(
    edges: Path, statuses: Path | None, rank: RankSettings, recipe: Recipe
) -> Iterator[LabelledGraph]:
    """Load an edge file onto Dask's workers, or locally if all its links must be seen at once."""
    needs_all = recipe.level != "page" or recipe.links != "plain" or recipe.adaptive_jump
    is_pipe = not (edges.is_file() or edges.is_dir())  # It can be read only once.
    groups = None if needs_all or is_pipe else _row_groups(edges)
    if groups is None:
        if edges.is_dir():
            raise UsageError(
                f"{edges} is a folder, which can be ranked only by page with plain links. Each of "
                "its files must be Parquet, with a source and a target column of text or whole "
                "numbers, and no others that describe a link."
            )
        web = sources.from_edges(edges, statuses, rank)
        remark(
            "All links were read into memory first. Only plain links from Parquet, ranked by page, "
            "go straight to the workers."
        )
        yield web
        return
    if not groups:
        raise UsageError(f"{edges} holds no links. It needs rows of '{EDGES.header}'.")
    with connect(recipe.scheduler) as client:
        web = _load(client, groups, rank.keep_self_links)
        sources.apply_statuses(web, statuses, rank)
        yield web


def _row_groups(path: Path) -> dict[RowGroup, int] | None:
    """Return the row groups of a file or a folder, each with its largest label as an id.

    Return None if the links need the ordinary reader: for other formats, for labels that are
    neither text nor whole numbers, and for columns such as `follow` that change what a row means.
    """
    groups = {}
    try:  # A dataset leaves out the markers that Spark and Dask write, such as _SUCCESS.
        for file in pyarrow.dataset.dataset(path.resolve(), format="parquet").get_fragments():
            schema = file.physical_schema
            chosen = chosen_columns(schema.names, EDGES, file.path)
            kinds = [schema.field(name).type for name in chosen.values()]
            if len(chosen) > len(EDGES.labels) or not all(map(_is_label, kinds)):
                return None
            columns = chosen["source"], chosen["target"]
            for group in file.row_groups:
                largest = max(_largest_id(group.statistics.get(name, {})) for name in columns)
                groups[RowGroup(Path(file.path), group.id, group.num_rows, columns)] = largest
    except (pa.ArrowException, OSError):
        return None
    return {group: largest for group, largest in groups.items() if group.rows}


def _is_label(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_label(kind.value_type)
    is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
    return is_text or bool(pa.types.is_integer(kind))


def _largest_id(statistics: dict[str, Any]) -> int:
    """Return a column's largest value, or _MAX_IDS if its values cannot serve as ids."""
    least = statistics.get("min")
    return int(statistics["max"]) if isinstance(least, int) and least >= 0 else _MAX_IDS


def _load(client: Client, largest_ids: dict[RowGroup, int], keep_self_links: bool) -> LabelledGraph:
    numbers: defaultdict[str, int] = defaultdict(count().__next__)

    def number(labels: list[str]) -> Ids:
        """Give labels ids in the order in which they come."""
        ids = np.array([numbers[unguarded(label.strip())] for label in labels], np.int32)
        if "" in numbers:
            raise UsageError("a link's source or target is empty. Fill it in, or delete the row.")
        return ids

    groups, size = list(largest_ids), max(largest_ids.values()) + 1
    rows, ids = sum(group.rows for group in groups), None
    if size > min(_MAX_IDS, _MAX_IDS_PER_LINK * rows):
        ids = number_labels(client, groups, number)
        size = len(numbers)
    grid = grid_on(client, size, rows)
    blocks, looped = read_blocks(client, grid, groups, ids, keep_self_links=keep_self_links)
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
