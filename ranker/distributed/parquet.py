"""A graph from Parquet files. Dask's workers read the links, so no machine holds them all."""

# Much of Dask has no annotations.
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from operator import getitem, index
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
from distributed import Client, Future

from frontrank.formats.columns import EDGES
from frontrank.formats.labels import unguarded
from frontrank.formats.records import chosen_columns
from frontrank.ranker.distributed.blocks import DistributedLinks, Grid, LinkBlock, grid_on
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph import compact
from frontrank.ranker.graph.compact import Graph, Ids, Integers, Offsets
from frontrank.ranker.rankings.labelled import NO_HOST, LabelledGraph, with_places

# Whole numbers serve as ids unless they would leave vectors this many times too long.
_MAX_IDS_PER_LINK = 4
_MAX_IDS = 2**31 - 1


@dataclass(frozen=True)
class RowGroup:
    path: Path
    number: int
    rows: int
    columns: tuple[str, str]
    """The names of the source and the target column."""
    largest_id: int

    def ends(self) -> pa.ChunkedArray:
        """Return all the sources, then all the targets."""
        try:
            with pq.ParquetFile(self.path) as file:
                table = file.read_row_group(self.number, self.columns, use_threads=False)
        except FileNotFoundError:
            raise RankError(
                f"a Dask worker cannot find {self.path}. Put it where all see it at that path"
            ) from None
        except (pa.ArrowException, OSError):
            raise RankError(f"{self.path} is damaged or unreadable. Copy it again") from None
        for name in self.columns:
            if table[name].null_count:
                raise RankError(f"{self.path} has a row with no {name}. Fill it in, or delete it")
        whole = all(pa.types.is_integer(field.type) for field in table.schema)
        kind = pa.int64() if whole else pa.large_string()
        return pa.chunked_array([c for name in self.columns for c in table[name].cast(kind).chunks])


def row_groups(path: Path) -> list[RowGroup] | None:
    """Return the row groups of a file or a folder.

    Return None if the links need the ordinary reader: for other formats, for labels that are
    neither text nor whole numbers, and for columns such as `follow` that change what a row means.
    """
    groups = []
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
                groups.append(RowGroup(Path(file.path), group.id, group.num_rows, columns, largest))
    except (pa.ArrowException, OSError):
        return None
    return [group for group in groups if group.rows]


def _is_label(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_label(kind.value_type)
    is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
    return is_text or bool(pa.types.is_integer(kind))


def _largest_id(statistics: dict[str, Any]) -> int:
    """Return a column's largest value, or _MAX_IDS if its values cannot serve as ids."""
    least = statistics.get("min")
    return int(statistics["max"]) if isinstance(least, int) and least >= 0 else _MAX_IDS


def load(client: Client, groups: list[RowGroup], *, keep_self_links: bool) -> LabelledGraph:
    """Return a graph whose links are on the workers. Only its nodes are held here."""
    size, rows = max(group.largest_id for group in groups) + 1, sum(group.rows for group in groups)
    labels: list[str] = []
    ids: Sequence[Future[Ids] | None] = [None] * len(groups)
    if size > min(_MAX_IDS, _MAX_IDS_PER_LINK * rows):
        labels, ids = _number_labels(client, groups)
        size = len(labels)
    grid = grid_on(client, size, rows)
    blocks, looped = _read_blocks(client, grid, groups, ids, keep_self_links)
    links = DistributedLinks(client, grid, blocks, np.zeros(size, dtype=np.bool_))
    graph = Graph.from_edges(links.pages, links.pages, size, keep_self_links=True)
    graph = replace(graph, penalty=links.penalty)
    if labels:
        return replace(with_places(graph, labels), links=links)
    present = links.spread(np.ones(len(links.pages))) > 0  # A number that no row names is no node.
    present[links.pages] = present[looped] = True

    def find(wanted: Sequence[str]) -> dict[str, int]:
        digits = {label: label.removesuffix(".0") for label in wanted}
        nodes = {label: int(text) for label, text in digits.items() if text.isdecimal()}
        return {label: node for label, node in nodes.items() if node < size and present[node]}

    return LabelledGraph(graph, lambda: _Numerals(size), [NO_HOST], present, find=find, links=links)


class _Numerals(Sequence[str]):
    """The labels "0", "1", "2" and so on, without a string in memory for each."""

    def __init__(self, size: int) -> None:
        self._ids = range(size)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, place: Any) -> str:
        return str(self._ids[index(place)])


def _number_labels(client: Client, groups: list[RowGroup]) -> tuple[list[str], list[Future[Ids]]]:
    """Return all labels, and on the workers the ids of each row group's distinct ones."""
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    pending, numbered = client.map(_labels, groups, pure=False), []
    while pending:  # In order, so that ids do not depend on timing.
        labels = pending.pop(0).result().to_pylist()
        ids = np.array([numbers[unguarded(label.strip())] for label in labels], np.int32)
        if "" in numbers:
            raise RankError("a link's source or target is empty. Fill it in, or delete the row.")
        numbered.append(client.submit(np.asarray, ids, pure=False))
    return list(numbers), numbered


def _labels(group: RowGroup) -> pa.Array:
    return group.ends().unique().cast(pa.large_string())


def _read_blocks(
    client: Client,
    grid: Grid,
    groups: list[RowGroup],
    ids: Sequence[Future[Ids] | None],
    keep_self_links: bool,
) -> tuple[list[Future[LinkBlock]], Ids]:
    """Return the blocks, and the nodes whose links to themselves were dropped."""
    starts, cells = compact.offsets(np.array([group.rows for group in groups])), len(grid.cells)
    shares = []
    for turn, run in enumerate(compact.runs(starts, math.ceil(starts[-1] / cells))):
        # Each run is taken apart before the next is read, so that it is never spilled whole.
        options: dict[str, Any] = {"priority": -turn, "pure": False}
        dealt = client.submit(_deal, grid, groups[run], ids[run], keep_self_links, **options)
        shares.append(client.map(getitem, [dealt] * (cells + 1), range(cells + 1), **options))
    looped = [own[-1] for own in shares]
    blocks = [
        client.submit(_merge, grid, cell, *(own[cell] for own in shares), **where)
        for cell, where in enumerate(grid.placements(client))
    ]
    del shares
    return blocks, np.concatenate(client.gather(looped))


def _deal(
    grid: Grid, groups: list[RowGroup], ids: list[Ids | None], keep_self_links: bool
) -> list[Integers]:
    """Return each cell's links, as keys, and last the nodes whose self-links were dropped."""
    shares: list[list[Integers]] = [[] for _ in range(len(grid.cells) + 1)]
    for group, own_ids in zip(groups, ids, strict=True):
        if own_ids is None:  # The file holds the ids themselves.
            ends = compact.node_ids(group.ends().to_numpy(), grid.size)
        else:  # Like `unique`, this numbers the labels in the order in which they first appear.
            codes = group.ends().dictionary_encode().chunks
            ends = np.concatenate([own_ids[chunk.indices.to_numpy()] for chunk in codes])
        sources, targets = ends.reshape(2, -1)
        kept = (sources != targets) | keep_self_links
        shares[-1].append(np.unique(sources[~kept]))
        sources, targets = sources[kept], targets[kept]
        keys = compact.link_keys(sources, targets)
        for cell, places in enumerate(grid.deal(sources, targets)):
            shares[cell].append(keys[places])
    return [np.concatenate(parts) for parts in shares]


def _merge(grid: Grid, cell: int, *shares: Offsets) -> LinkBlock:
    """Return the block of links that are given as `link_keys`, in any order."""
    keys = compact.distinct(np.concatenate(shares))
    return grid.block(cell, (keys >> 32).astype(np.int32), keys.astype(np.int32))
