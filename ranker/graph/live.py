"""The link graph of a running crawl, kept in memory and changed a few pages at a time."""

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.graph.aliases import DROPPED, resolve_aliases
from frontrank.ranker.graph.compact import (
    Graph,
    Ids,
    Integers,
    Mask,
    distinct_links,
    link_keys,
    node_ids,
    offsets,
    runs,
)
from frontrank.ranker.graph.rows import Rows, appended, padded


class LiveGraph:
    """Nodes have dense ids and are never removed. Use it from one thread at a time."""

    def __init__(self, *, keep_self_links: bool = False) -> None:
        self.hosts: Ids = np.zeros(0, np.int32)
        self.roots: Mask = np.zeros(0, np.bool_)
        self.penalty: Mask = np.zeros(0, np.bool_)
        self.aliases: Ids = np.zeros(0, np.int32)  # As they were given to `set_status`.
        self.host_count = 0
        self.links = Rows()
        """The links that count, as sorted sets of canonical nodes. Call `refresh` first."""
        self.dead: Ids = np.zeros(0, np.int32)  # How many of each node's lead to penalty pages.
        self.relinked: Mask = np.zeros(0, np.bool_)
        """The nodes whose `links` have changed since a reader last cleared this."""
        self._given = Rows()  # The links before aliases are resolved, as an alias may be undone.
        self._keep_self_links = keep_self_links
        self._resolved: Ids = np.zeros(0, np.int32)
        self._has_new_aliases = False
        # Nodes whose canonical node or penalty has changed since the last `refresh`.
        self._moved: Mask = np.zeros(0, np.bool_)

    @property
    def size(self) -> int:
        return len(self.hosts)

    @property
    def resolved(self) -> Ids:
        """Each node's canonical node: itself, another node, or `DROPPED`."""
        self._resolve_aliases()
        return self._resolved

    @property
    def canonical(self) -> Mask:
        """The nodes that are neither aliases of another nor dropped."""
        return np.equal(self.resolved, np.arange(self.size, dtype=np.int32))

    def add_nodes(self, hosts: ArrayLike, roots: ArrayLike) -> None:
        """Add nodes, which get the next ids."""
        hosts = node_ids(hosts, np.iinfo(np.int32).max)
        ids = np.arange(self.size, self.size + len(hosts))
        self.hosts = appended(self.hosts, hosts)
        self.roots = appended(self.roots, np.asarray(roots))
        self.aliases = appended(self.aliases, ids)
        self._resolved = appended(self._resolved, ids)
        self.host_count = max(self.host_count, int(hosts.max(initial=-1)) + 1)
        self.penalty, self.relinked, self._moved = (
            padded(mask, self.size) for mask in (self.penalty, self.relinked, self._moved)
        )
        self.dead = padded(self.dead, self.size)
        self.links.grow(self.size)
        self._given.grow(self.size)

    def set_links(self, pages: ArrayLike, lengths: ArrayLike, targets: ArrayLike) -> bool:
        """Replace the links of `pages`, and return whether any link that counts has changed.

        `targets` holds them end to end, as they were linked: repeats and links to aliases are
        fine. If a page comes twice, the last time counts.
        """
        pages, targets = node_ids(pages, self.size), node_ids(targets, self.size)
        self._given.replace(pages, np.asarray(lengths, np.int64), targets)
        return self._resolve_links(np.unique(pages))

    def set_status(self, nodes: ArrayLike, alias: ArrayLike, penalty: ArrayLike) -> None:
        """Say which of `nodes` are penalty pages, and give each one's canonical node.

        That is its own id, another id for a redirect or a duplicate, or `DROPPED`, so that links
        to it do not count. Such a node has no links until it is its own again.
        """
        nodes, alias = node_ids(nodes, self.size), np.asarray(alias)
        node_ids(alias[alias != DROPPED], self.size)
        self._has_new_aliases |= bool((self.aliases[nodes] != alias).any())
        self._moved[nodes] |= self.penalty[nodes] != penalty
        self.aliases[nodes], self.penalty[nodes] = alias, penalty

    def refresh(self) -> None:
        """Bring `links` and `dead` up to date with `set_status`, in one scan of all links."""
        self._resolve_aliases()
        if self._moved.any():
            moved = self._moved | self._moved.take(self._resolved)  # With the aliases of those.
            self._resolve_links(np.flatnonzero(moved | self._given.mentioning(moved)))
            self._moved[:] = False

    def snapshot(self) -> Graph:
        """Return the graph as it is now, with the same ids. Later changes leave it alone."""
        self.refresh()
        indptr, penalty = self.links.pack(), self.penalty & self.canonical
        return Graph(indptr, self.links.targets, penalty, self.hosts, self.roots)

    def _resolve_aliases(self) -> None:
        if self._has_new_aliases:
            ends = resolve_aliases(self.aliases)
            self._moved |= ends != self._resolved
            self._resolved[:], self._has_new_aliases = ends, False

    def _resolve_links(self, pages: Integers) -> bool:
        """Derive `links` from the given links, for sorted pages. Return whether any changed."""
        given, links, resolved = self._given, self.links, self.resolved
        has_changed = False
        for run in runs(offsets(given.lengths[pages])):
            rows = pages[run]
            sources, targets = np.repeat(rows, given.lengths[rows]), resolved.take(given.get(rows))
            counts = (targets != DROPPED) & (resolved.take(sources) == sources)
            if not self._keep_self_links:
                counts &= targets != sources
            sources, targets = distinct_links(sources[counts], targets[counts])
            before = link_keys(np.repeat(rows, links.lengths[rows]), links.get(rows))
            differences = np.setxor1d(before, link_keys(sources, targets), assume_unique=True)
            self.relinked[differences >> 32] = True
            has_changed |= len(differences) > 0
            links.replace(rows, _occurrences(rows, sources), targets)
            self.dead[rows] = _occurrences(rows, sources[self.penalty.take(targets)])
        return has_changed


def _occurrences(nodes: Integers, sorted_nodes: Ids) -> Integers:
    return sorted_nodes.searchsorted(nodes, "right") - sorted_nodes.searchsorted(nodes)
