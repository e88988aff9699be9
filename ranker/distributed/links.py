"""Products with a link matrix whose blocks stay on Dask's workers. Only vectors travel.

Everything reaches the workers as a task, so Dask can redo whatever a dead worker held.
"""

# Much of Dask has no annotations.
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from distributed import Client, Future, wait

from frontrank.ranker.distributed.blocks import Grid, LinkBlock, multiply
from frontrank.ranker.graph.compact import Floats, Graph, Mask

Placement: TypeAlias = dict[str, Any]

LINKS_PER_BLOCK = 4_000_000
# Each stripe costs a pass over a whole vector, so beyond this the blocks grow instead.
MAX_STRIPES = 16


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
            parts: defaultdict[str | None, Future[Floats] | None] = defaultdict(lambda: None)
            for stripe in range(k):
                block = self.blocks[out * k + stripe if forwards else stripe * k + out]
                holder = next(iter(holders.get(block.key, ())), None)
                parts[holder] = client.submit(
                    multiply,
                    block,
                    given[stripe],
                    parts[holder],
                    forwards=forwards,
                    weighted=weighted,
                    priority=-out,
                    **placed_on(holder),
                )
            sums.append(client.submit(sum, list(parts.values()), pure=False))
        product = np.empty(self._grid.size)
        for out, future in enumerate(sums):
            product[out::k] = future.result()
        return product


def grid_on(client: Client, size: int, links: int) -> Grid:
    """Enough blocks to keep each one small, and each worker busy."""
    blocks = max(links / LINKS_PER_BLOCK, 2 * len(client.nthreads()))
    return Grid(size, min(math.ceil(math.sqrt(blocks)), MAX_STRIPES))


def placed_on(worker: str | None) -> Placement:
    """Options that run a task on this worker for as long as it lives."""
    where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
    return {"pure": False, **where}


def placements(client: Client, grid: Grid) -> list[Placement]:
    """Share out the cells evenly, in runs, so that most sums of a forward product stay local."""
    workers = sorted(client.nthreads()) or [None]
    return [placed_on(workers[cell * len(workers) // len(grid.cells)]) for cell in grid.cells]


def upload(
    client: Client, graph: Graph, values: Floats | None = None, min_total: float = 0
) -> DistributedLinks:
    """Send a graph that is in memory to the workers."""
    grid = grid_on(client, graph.size, len(graph.indices))
    sources, blocks = graph.sources(), []
    dealt = grid.deal(sources, graph.indices)
    for cell, links, where in zip(grid.cells, dealt, placements(client, grid), strict=True):
        own_values = None if values is None else values[links]
        block = grid.block(cell, sources[links], graph.indices[links], own_values)
        blocks.append(client.submit(_keep, block, **where))
    return DistributedLinks(client, grid, blocks, graph.penalty, min_total)


def _keep(block: LinkBlock) -> LinkBlock:
    return block
