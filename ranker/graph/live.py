"""The link graph of a running crawl, kept in memory and changed a few pages at a time."""

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.graph.compact import (
    Graph,
    Ids,
    Integers,
    Mask,
    Offsets,
    distinct,
    link_keys,
    node_ids,
    offsets,
    runs,
)
from frontrank.ranker.graph.rows import Rows, appended, links_per_row, padded, spans

DROPPED = -1  # As a node's canonical node: links to it do not count.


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
        # An alias may be undone, so we need the links as they were given too. Nearly all are the
        # same, and this holds only the symmetric difference between those and `links`.
        self._differences = Rows()
        self._keep_self_links = keep_self_links
        self._resolved: Ids = np.zeros(0, np.int32)
        self._has_new_aliases = False
        # Nodes whose canonical node, and those whose penalty, changed since the last `refresh`.
        self._moved: Mask = np.zeros(0, np.bool_)
        self._has_new_penalty: Mask = np.zeros(0, np.bool_)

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
        self._has_new_penalty = padded(self._has_new_penalty, self.size)
        self.penalty, self.relinked, self._moved = (
            padded(mask, self.size) for mask in (self.penalty, self.relinked, self._moved)
        )
        self.dead = padded(self.dead, self.size)
        self.links.grow(self.size)
        self._differences.grow(self.size)

    def set_links(self, pages: ArrayLike, lengths: ArrayLike, targets: ArrayLike) -> bool:
        """Replace the links of `pages`, and return whether any link that counts has changed.

        `targets` holds them end to end, as they were linked: repeats and links to aliases are
        fine. If a page comes twice, the last time counts.
        """
        pages, targets = node_ids(pages, self.size), node_ids(targets, self.size)
        lengths = np.asarray(lengths, np.int64)
        rows, from_end = np.unique(pages[::-1], return_index=True)
        last = len(pages) - 1 - from_end
        starts, lengths = offsets(lengths)[last], lengths[last]
        has_changed = False
        for run in runs(offsets(lengths)):
            given = targets[spans(starts[run], lengths[run])]
            keys = distinct(link_keys(np.repeat(rows[run], lengths[run]), given))
            has_changed |= self._store(rows[run], keys)
        return has_changed

    def set_status(self, nodes: ArrayLike, alias: ArrayLike, penalty: ArrayLike) -> None:
        """Say which of `nodes` are penalty pages, and give each one's canonical node.

        That is its own id, another id for a redirect or a duplicate, or `DROPPED`, so that links
        to it do not count. Such a node has no links until it is its own again.
        """
        nodes, alias = node_ids(nodes, self.size), np.asarray(alias)
        node_ids(alias[alias != DROPPED], self.size)
        self._has_new_aliases |= bool((self.aliases[nodes] != alias).any())
        self._has_new_penalty[nodes] |= self.penalty[nodes] != penalty
        self.aliases[nodes], self.penalty[nodes] = alias, penalty

    def refresh(self) -> None:
        """Bring `links` and `dead` up to date with `set_status`, by scanning all links."""
        self._resolve_aliases()
        links, differences = self.links, self._differences
        if self._moved.any():
            is_stale = self._moved.copy()
            for table in (links, differences):
                is_stale[table.mentioning(self._moved)] = True
            pages = np.flatnonzero(is_stale)
            for run in runs(offsets(links.lengths[pages] + differences.lengths[pages])):
                rows = pages[run]
                self._store(rows, _in_one(links.keys(rows), differences.keys(rows)))
            self._moved[:] = False
        if self._has_new_penalty.any():  # A dead link in a menu must not rewrite every row.
            linking = links.mentioning(self._has_new_penalty)
            for run in runs(offsets(links.lengths[linking])):
                self._count_dead(linking[run], links.keys(linking[run]))
            self._has_new_penalty[:] = False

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

    def _store(self, rows: Integers, given: Offsets) -> bool:
        """Resolve and store these rows' sorted links. Return whether any that counts is changed."""
        resolved = self.resolved
        sources, targets = given >> 32, resolved.take(given.astype(np.int32))
        counts = (targets != DROPPED) & (resolved.take(sources) == sources)
        if not self._keep_self_links:
            counts &= targets != sources
        counted = distinct(link_keys(sources, targets)[counts])
        changed = _in_one(self.links.keys(rows), counted)
        self.relinked[changed >> 32] = True
        self.links.replace(rows, counted)
        self._differences.replace(rows, _in_one(given, counted))
        self._count_dead(rows, counted)
        return len(changed) > 0

    def _count_dead(self, rows: Integers, keys: Offsets) -> None:
        self.dead[rows] = links_per_row(rows, keys[self.penalty.take(keys.astype(np.int32))])


def resolve_aliases(aliases: Ids) -> Ids:
    """Return the end of each node's chain, given one step of it: itself, another node or `DROPPED`.

    The members of a cycle resolve to themselves, so that no order of arrival picks a winner.
    """
    points_away = aliases != np.arange(len(aliases), dtype=np.int32)
    ends, nodes = aliases.copy(), np.flatnonzero(points_away)
    for _ in range(len(nodes).bit_length() + 1):  # Each turn doubles the length of a step.
        nodes = nodes[(ends[nodes] != DROPPED) & points_away[ends[nodes]]]
        ends[nodes] = ends[ends[nodes]]
    if not len(nodes):
        return ends
    # The chains that never end have come to rest on the members of the cycles.
    without_cycles, members = aliases.copy(), ends[nodes]
    without_cycles[members] = members
    return resolve_aliases(without_cycles)


def _in_one(first: Offsets, second: Offsets) -> Offsets:
    """Return the symmetric difference of two sets, sorted."""
    return np.setxor1d(first, second, assume_unique=True)
