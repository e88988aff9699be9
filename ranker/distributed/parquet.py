"""Links from Parquet files into blocks. The workers read them, so no machine holds them all."""

# Much of Dask has no annotations.
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, Future

from frontrank.ranker.distributed.blocks import Grid, LinkBlock
from frontrank.ranker.distributed.links import placements
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Ids, Integers, link_keys, node_ids, offsets


@dataclass(frozen=True)
class RowGroup:
    path: Path
    number: int
    rows: int
    columns: tuple[str, str]
    """The names of the source and the target column."""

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


def number_labels(
    client: Client, groups: Sequence[RowGroup], number: Callable[[list[str]], Ids]
) -> list[Future[Ids]]:
    """Have `number` give ids to each row group's distinct labels, and send those to the workers."""
    pending = client.map(_labels, groups, pure=False)[::-1]
    numbered = []
    while pending:  # In order, so that ids do not depend on timing.
        ids = number(pending.pop().result().to_pylist())
        numbered.append(client.submit(np.asarray, ids, pure=False))
    return numbered


def read_blocks(
    client: Client,
    grid: Grid,
    groups: Sequence[RowGroup],
    ids: Sequence[Future[Ids]] | None,
    *,
    keep_self_links: bool,
) -> tuple[list[Future[LinkBlock]], Ids]:
    """Return the blocks, and the nodes whose links to themselves were dropped.

    `ids` is from `number_labels`, or None if the files hold the ids themselves.
    """
    shares, looped = [], []
    for turn, piece in enumerate(_pieces(groups, len(grid.cells))):
        own_ids = [None if ids is None else ids[place] for place in piece]
        # Each piece is taken apart before the next is read, so that it is never spilled whole.
        options: dict[str, Any] = {"priority": -turn, "pure": False}
        own_groups = [groups[place] for place in piece]
        dealt = client.submit(_deal, grid, own_groups, own_ids, keep_self_links, **options)
        *own_shares, own_looped = client.map(
            getitem, [dealt] * (len(grid.cells) + 1), range(len(grid.cells) + 1), **options
        )
        shares.append(own_shares)
        looped.append(own_looped)
    blocks = [
        client.submit(grid.merge, cell, *(own[cell] for own in shares), **where)
        for cell, where in zip(grid.cells, placements(client, grid), strict=True)
    ]
    del shares
    return blocks, np.concatenate(client.gather(looped))


def _pieces(groups: Sequence[RowGroup], count: int) -> list[list[int]]:
    """Return the places of the row groups, in about `count` runs of equal size."""
    starts = offsets(np.array([group.rows for group in groups]))
    piece_of = starts * count // max(starts[-1], 1)
    return [list(piece) for _, piece in groupby(range(len(groups)), piece_of.__getitem__)]


def _labels(group: RowGroup) -> pa.Array:
    return group.ends().unique().cast(pa.large_string())


def _links(group: RowGroup, ids: Ids | None, size: int) -> Ids:
    """Return a row of sources and a row of targets."""
    ends = group.ends()
    if ids is None:
        return node_ids(ends.to_numpy(), size).reshape(2, -1)
    # Like `unique`, this numbers the labels in the order in which they first appear.
    codes = ends.dictionary_encode().chunks
    return np.concatenate([ids[chunk.indices.to_numpy()] for chunk in codes]).reshape(2, -1)


def _deal(
    grid: Grid, groups: list[RowGroup], ids: list[Ids | None], keep_self_links: bool
) -> list[Integers]:
    """Return each cell's links, as keys, and last the nodes whose self-links were dropped."""
    shares: list[list[Integers]] = [[] for _ in range(len(grid.cells) + 1)]
    for group, own_ids in zip(groups, ids, strict=True):
        sources, targets = _links(group, own_ids, grid.size)
        kept = (sources != targets) | keep_self_links
        shares[-1].append(np.unique(sources[~kept]))
        sources, targets = sources[kept], targets[kept]
        keys = link_keys(sources, targets)
        for cell, places in enumerate(grid.deal(sources, targets)):
            shares[cell].append(keys[places])
    return [np.concatenate(parts) for parts in shares]
