"""The walk x ↦ G·x that damping functions weigh. G is P with each frontier node linking to v."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from frontrank.ranker.graph.compact import Floats, Graph, Integers, narrow


@dataclass(frozen=True, eq=False)
class MarkovChain:
    chances: "csr_array[np.float64]"
    """A row for each state that a step leaves. The rows of the frontier are empty."""
    frontier: Integers
    teleport: Floats

    @classmethod
    def of(cls, graph: Graph, values: Floats | None, teleport: Floats) -> Self:
        values = np.ones(len(graph.indices)) if values is None else values
        pages = graph.crawled
        totals = np.add.reduceat(values, graph.indptr[:-1][pages])
        layout = (
            values / np.repeat(totals, graph.degrees[pages]),
            graph.indices,
            narrow(graph.indptr),
        )
        return cls(csr_array(layout, shape=(graph.size,) * 2), np.flatnonzero(~pages), teleport)

    def step(self, position: Floats) -> Floats:
        moved: Floats = np.asarray(self.chances.T @ position)
        moved += position[self.frontier].sum() * self.teleport
        return moved

    def positions(self) -> Iterator[Floats]:
        """Yield v, G·v, G²·v, ..."""
        position = self.teleport
        while True:
            yield position
            position = self.step(position)

    def lumped(self) -> tuple["MarkovChain", "MarkovChain"]:
        """Return the same walk with one state for all nodes that have the same links, and the way
        back.

        A step of the second leads from states to nodes. Templates and the frontier make so many
        nodes alike that a step costs less than half. Rows are told apart by two random sums.
        """
        first, second = np.random.default_rng(0).random((2, len(self.teleport)))
        sums = self.chances @ first + 1j * (self.chances @ second)
        _, members, kinds = np.unique(sums, return_index=True, return_inverse=True)
        members, numbers = np.unique(members, return_inverse=True)  # Neighbours stay close.
        states = numbers.astype(np.int32)[kinds]
        rows = self.chances[members]
        frontier = np.flatnonzero(np.diff(rows.indptr) == 0)
        layout = (rows.data, states[rows.indices], rows.indptr)
        between = csr_array(layout, shape=(len(members),) * 2, copy=True)
        between.sum_duplicates()
        teleport = np.bincount(states, self.teleport).astype(np.float64)
        return MarkovChain(between, frontier, teleport), MarkovChain(rows, frontier, self.teleport)
