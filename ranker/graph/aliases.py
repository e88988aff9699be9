"""Each node's canonical node, through any chain of redirects and duplicates."""

import numpy as np

from frontrank.ranker.graph.compact import Ids, Mask
from frontrank.ranker.graph.growing import appended

DROPPED = -1


class Aliases:
    """The members of a cycle resolve to themselves, so that no order of arrival picks a winner."""

    def __init__(self) -> None:
        self.resolved: Ids = np.zeros(0, dtype=np.int32)
        """The end of each node's chain, or `DROPPED`, as of the last `resolve`."""
        self.non_canonical: Ids = np.zeros(0, dtype=np.int32)
        """The nodes that do not resolve to themselves."""
        self.next: Ids = np.zeros(0, dtype=np.int32)
        """One step of each chain."""
        self._stale = False

    def grow(self, size: int) -> None:
        ids = np.arange(len(self.resolved), size, dtype=np.int32)
        self.resolved = appended(self.resolved, ids)
        self.next = appended(self.next, ids)

    def point(self, nodes: Ids, aliases: Ids) -> None:
        self._stale |= bool((self.next[nodes] != aliases).any())
        self.next[nodes] = aliases

    def resolve(self) -> Ids:
        """Bring `resolved` up to date, and return the nodes for which it changed."""
        if not self._stale:
            return self.non_canonical[:0]
        self._stale = False
        points_away = self.next != np.arange(len(self.next), dtype=np.int32)
        concerned = points_away.copy()
        concerned[self.non_canonical] = True
        nodes = np.flatnonzero(concerned).astype(np.int32)
        before = self.resolved[nodes]
        if len(cycles := self._follow_chains(nodes, points_away)):
            points_away[cycles] = False
            self._follow_chains(nodes, points_away)
        self.non_canonical = nodes[self.resolved[nodes] != nodes]
        changed: Ids = nodes[self.resolved[nodes] != before]
        return changed

    def _follow_chains(self, nodes: Ids, points_away: Mask) -> Ids:
        """Double each pointer until it ends. Those that never do come to rest on all the cycles."""
        resolved = self.resolved
        resolved[nodes] = np.where(points_away[nodes], self.next[nodes], nodes)
        for _ in range(len(nodes).bit_length() + 1):
            ends = resolved[nodes]
            nodes = nodes[(ends != DROPPED) & points_away[ends]]
            resolved[nodes] = resolved[resolved[nodes]]
        return resolved[nodes]
