"""Each node's canonical node, through any chain of redirects and duplicates."""

import numpy as np

from frontrank.ranker.graph.compact import Ids, Mask
from frontrank.ranker.graph.growing import appended, padded

DROPPED = -1


class Aliases:
    """The members of a cycle stand for themselves, so that no order of arrival picks a winner."""

    def __init__(self) -> None:
        self.resolved: Ids = np.zeros(0, dtype=np.int32)
        """The end of each node's chain, or `DROPPED`, as of the last `resolve`."""
        self.folded: Ids = np.zeros(0, dtype=np.int32)
        """The nodes that do not resolve to themselves."""
        self.next: Ids = np.zeros(0, dtype=np.int32)
        """One step of each chain."""
        self._points_away: Mask = np.zeros(0, dtype=np.bool_)
        self._stale = False

    def grow(self, size: int) -> None:
        ids = np.arange(len(self.resolved), size, dtype=np.int32)
        self.resolved = appended(self.resolved, ids)
        self.next = appended(self.next, ids)
        self._points_away = padded(self._points_away, size)

    def point(self, nodes: Ids, aliases: Ids) -> None:
        self._stale |= bool((self.next[nodes] != aliases).any())
        self.next[nodes] = aliases
        self._points_away[nodes] = self.next[nodes] != nodes

    def resolve(self) -> Ids:
        """Bring `resolved` up to date, and return the nodes for which it changed."""
        if not self._stale:
            return self.folded[:0]
        self._stale = False
        concerned = self._points_away.copy()
        concerned[self.folded] = True
        nodes = np.flatnonzero(concerned).astype(np.int32)
        before = self.resolved[nodes]
        if len(cycles := self._follow_chains(nodes, self._points_away)):
            outside_cycles = self._points_away.copy()
            outside_cycles[cycles] = False
            self._follow_chains(nodes, outside_cycles)
        self.folded = nodes[self.resolved[nodes] != nodes]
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
