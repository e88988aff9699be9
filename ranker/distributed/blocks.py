"""The link matrix as a grid of blocks on Dask's workers (Mining of Massive Datasets, 5.2.3).

With k stripes, node n is number n // k of stripe n % k. Block (i, j) holds the links from stripe i
to stripe j, so a product with it needs one stripe of a vector and gives a part of another. Dealing
nodes out like cards keeps the blocks of one size, though most links lead to nearby ids.

Only vectors travel. All data reaches the workers as tasks, so Dask can redo what a dead one held.
"""

# Much of Dask has no annotations.
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from distributed import Client, Future, wait

from frontrank.ranker.graph.compact import Floats, Graph, Ids, Integers, Mask, offsets, sparse_rows

LINKS_PER_BLOCK = 4_000_000
# Each stripe costs a pass over a whole vector, so beyond this the blocks grow instead.
MAX_STRIPES = 16


@dataclass(frozen=True, eq=False)
class LinkBlock:
    counts: Integers
    """How many links each node of the source stripe has here, in the narrowest type that fits."""
    targets: Ids
    width: int
    """The number of nodes in the target stripe."""
    values: Floats | None = None

    def __sizeof__(self) -> int:
        """Dask goes by this in deciding what to spill, and what is too large to move."""
        values = 0 if self.values is None else self.values.nbytes
        return self.counts.nbytes + self.targets.nbytes + values


@dataclass(frozen=True)
class Grid:
    size: int
    stripes: int

    @property
    def cells(self) -> range:
        """Block (i, j) is cell j·k + i, so that those with the same targets are neighbours."""
        return range(self.stripes**2)

    def width(self, stripe: int) -> int:
        return len(range(stripe, self.size, self.stripes))

    def deal(self, sources: Ids, targets: Ids) -> list[Integers]:
        """Return for each cell, the places of the links that belong in it, in their order."""
        cells = targets % self.stripes * self.stripes + sources % self.stripes
        cells = cells.astype(np.min_scalar_type(self.cells[-1]))  # Narrow keys sort in one pass.
        ends = np.cumsum(np.bincount(cells, minlength=len(self.cells)))
        return list(np.split(np.argsort(cells, kind="stable"), ends[:-1]))

    def block(
        self, cell: int, sources: Ids, targets: Ids, values: Floats | None = None
    ) -> LinkBlock:
        """Return the block of these links, which must be distinct and sorted by source."""
        target_stripe, source_stripe = divmod(cell, self.stripes)
        counts = np.bincount(sources // self.stripes, minlength=self.width(source_stripe))
        counts = counts.astype(np.min_scalar_type(counts.max(initial=0)))
        return LinkBlock(counts, targets // self.stripes, self.width(target_stripe), values)

    def placements(self, client: Client) -> list[dict[str, Any]]:
        """Share out the cells in even runs, so that most sums of a forward product stay local."""
        workers = sorted(client.nthreads()) or [None]
        return [_placed_on(workers[cell * len(workers) // len(self.cells)]) for cell in self.cells]


class DistributedLinks:
    """The `frontrank.ranker.solvers.links.Links` of a grid of blocks."""

    def __init__(
        self,
        client: Client,
        grid: Grid,
        blocks: Sequence[Future[LinkBlock]],
        penalty: Mask,
        min_total: float = 0,
    ) -> None:
        self.penalty = penalty
        self.blocks = blocks
        self._client = client
        self._grid = grid
        degrees = self._product(np.ones(grid.size), forwards=False, weighted=False)
        self.pages = np.flatnonzero(degrees).astype(np.int32)
        self.degrees: Floats = degrees[self.pages]
        self.totals = np.maximum(self.collect(np.ones(grid.size)), min_total)

    def spread(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        by_node = np.zeros(self._grid.size)
        by_node[self.pages] = amounts
        return self._product(by_node, forwards=True, weighted=weighted)

    def collect(self, amounts: Floats, *, weighted: bool = True) -> Floats:
        return self._product(amounts, forwards=False, weighted=weighted)[self.pages]

    def _product(self, vector: Floats, *, forwards: bool, weighted: bool) -> Floats:
        client, k = self._client, self._grid.stripes
        wait(self.blocks)
        holders = client.who_has(self.blocks)
        given = [client.submit(np.asarray, vector[i::k].copy(), pure=False) for i in range(k)]
        sums = []
        for out in range(k):
            # Each worker adds up its own blocks' parts one after another, and sends only the sum.
            parts: dict[str | None, Future[Floats]] = {}
            for stripe in range(k):
                block = self.blocks[out * k + stripe if forwards else stripe * k + out]
                holder = next(iter(holders.get(block.key, ())), None)
                parts[holder] = client.submit(
                    multiply,
                    block,
                    given[stripe],
                    parts.get(holder),
                    forwards=forwards,
                    weighted=weighted,
                    priority=-out,
                    **_placed_on(holder),
                )
            sums.append(client.submit(sum, list(parts.values()), pure=False))
        product = np.empty(self._grid.size)
        for out, future in enumerate(sums):
            product[out::k] = future.result()
        return product


def grid_on(client: Client, size: int, links: int) -> Grid:
    """Return a grid with enough blocks to keep each one small, and each worker busy."""
    blocks = max(links / LINKS_PER_BLOCK, 2 * len(client.nthreads()))
    return Grid(size, min(math.ceil(math.sqrt(blocks)), MAX_STRIPES))


def upload(
    client: Client, graph: Graph, values: Floats | None = None, min_total: float = 0
) -> DistributedLinks:
    """Send a graph that is in memory to the workers."""
    grid = grid_on(client, graph.size, len(graph.indices))
    sources, blocks = graph.sources(), []
    dealt = grid.deal(sources, graph.indices)
    for cell, links, where in zip(grid.cells, dealt, grid.placements(client), strict=True):
        own_values = None if values is None else values[links]
        block = grid.block(cell, sources[links], graph.indices[links], own_values)
        blocks.append(client.submit(copy, block, **where))
    return DistributedLinks(client, grid, blocks, graph.penalty, min_total)


def _placed_on(worker: str | None) -> dict[str, Any]:
    """Return the options that run a task on this worker for as long as it lives."""
    where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
    return {"pure": False, **where}


def multiply(
    block: LinkBlock, amounts: Floats, so_far: Floats | None, *, forwards: bool, weighted: bool
) -> Floats:
    """Send amounts along the block's links, or against them, and add the sum so far."""
    values = block.values if weighted and block.values is not None else _ones(len(block.targets))
    matrix = sparse_rows(offsets(block.counts), block.targets, block.width, values)
    product = np.asarray((matrix.T if forwards else matrix) @ amounts)
    if so_far is not None:
        product += so_far
    return product


def _ones(count: int) -> Floats:
    """SciPy wants a value for each link. Making these anew would take longer than the product."""
    return _ones_by_the_million(count // 2**20 + 1)[:count] if count > 2**20 else np.ones(count)


@lru_cache(maxsize=1)
def _ones_by_the_million(millions: int) -> Floats:
    return np.ones(millions * 2**20)
