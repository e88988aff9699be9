"""The link matrix as a square grid of blocks (Mining of Massive Datasets, section 5.2.3).

With k stripes, node n is number n // k of stripe n % k. Block (i, j) holds the links from stripe i
to stripe j, so a product with it needs one stripe of a vector and gives a part of another. Dealing
nodes out like cards keeps the blocks of one size, though most links lead to nearby ids.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from frontrank.ranker.graph.compact import (
    Floats,
    Ids,
    Integers,
    Offsets,
    distinct,
    offsets,
    sparse_rows,
)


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

    def merge(self, cell: int, *shares: Offsets) -> LinkBlock:
        """Return the block of links that are given as `link_keys`, in any order."""
        keys = distinct(np.concatenate(shares))
        return self.block(cell, (keys >> 32).astype(np.int32), keys.astype(np.int32))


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
