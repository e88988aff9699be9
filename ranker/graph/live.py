"""The link graph of a running crawl, kept in memory and changed a few pages at a time."""

from typing import Protocol
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from frontrank.ranker.graph.aliases import DROPPED, Aliases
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
from frontrank.ranker.graph.growing import appended, padded
from frontrank.ranker.graph.rows import Rows, spans, split_links

NO_ROW = -1


class Follower(Protocol):
    """Something that keeps numbers for each row, and must hear when rows go."""

    def retire(self, rows: Integers) -> None:
        """Take note that these rows are about to be replaced. Their links can still be read."""

    def compact(self, kept: Mask) -> None:
        """Take note that the rows are about to be renumbered, leaving only these."""


class LiveGraph:
    """Nodes have dense ids and are never removed. Use it from one thread at a time."""

    def __init__(self, *, keep_self_links: bool = False) -> None:
        self.hosts: Ids = np.zeros(0, dtype=np.int32)
        self.roots: Mask = np.zeros(0, dtype=np.bool_)
        self.directories: Ids = np.zeros(0, dtype=np.int32)
        self.penalty: Mask = np.zeros(0, dtype=np.bool_)
        self.host_count = 0
        self.rows = Rows()
        self.row_of: Ids = np.zeros(0, dtype=np.int32)
        self.followers: WeakSet[Follower] = WeakSet()
        self._keep_self_links = keep_self_links
        self._aliases = Aliases()
        # Nodes whose alias or penalty has changed since the pages that link to them were found.
        self._moved: Mask = np.zeros(0, dtype=np.bool_)
        self._changed: Mask = np.zeros(0, dtype=np.bool_)

    @property
    def size(self) -> int:
        return len(self.hosts)

    @property
    def aliases(self) -> Ids:
        """As they were given to `set_status`."""
        return self._aliases.next

    @property
    def resolved(self) -> Ids:
        """Each node's canonical node: itself, another node, or -1 if it is dropped."""
        self._resolve()
        return self._aliases.resolved

    @property
    def non_canonical(self) -> Ids:
        """The nodes that are aliases of another, or are dropped."""
        self._resolve()
        return self._aliases.non_canonical

    def add_nodes(
        self, hosts: ArrayLike, roots: ArrayLike, directories: ArrayLike | None = None
    ) -> None:
        """Add nodes, which get the next ids. Without `directories`, each host is one."""
        hosts, roots = node_ids(hosts, np.iinfo(np.int32).max), np.asarray(roots)
        directories = hosts if directories is None else np.asarray(directories)
        self.hosts = appended(self.hosts, hosts)
        self.roots = appended(self.roots, roots)
        self.directories = appended(self.directories, directories)
        self.host_count = max(self.host_count, int(hosts.max(initial=-1)) + 1)
        self.rows.pages_per_host = padded(self.rows.pages_per_host, self.host_count)
        self.row_of = appended(self.row_of, np.full(len(hosts), NO_ROW, dtype=np.int32))
        self.penalty, self._moved, self._changed = (
            padded(mask, self.size) for mask in (self.penalty, self._moved, self._changed)
        )
        self._aliases.grow(self.size)

    def set_links(self, pages: ArrayLike, lengths: ArrayLike, targets: ArrayLike) -> None:
        """Replace the links of `pages`. `targets` holds them end to end, as they were linked.

        Repeats and links to aliases are fine. If a page comes twice, the last time counts.
        """
        pages, targets = node_ids(pages, self.size), node_ids(targets, self.size)
        lengths = np.asarray(lengths, dtype=np.int64)
        starts = offsets(lengths)
        for run in runs(starts):
            self._replace(pages[run], lengths[run], targets[starts[run.start] : starts[run.stop]])

    def would_change(self, pages: Ids, lengths: Integers, targets: Ids) -> Mask:
        """Return which pages would get another set of links from these arguments of `set_links`."""
        rows = self.row_of[pages]
        known = np.flatnonzero(rows != NO_ROW)
        changes: Mask = (lengths > 0) & (rows == NO_ROW)
        starts = offsets(lengths)
        for run in runs(offsets(lengths[known])):
            part = known[run]
            given = targets[spans(starts[part], lengths[part])]
            old_lengths, old = self.rows.as_given(rows[part])
            new_keys = link_keys(*distinct_links(np.repeat(part, lengths[part]), given))
            old_keys = link_keys(np.repeat(part, old_lengths), old)
            changes[np.setxor1d(new_keys, old_keys, assume_unique=True) >> 32] = True
        return changes

    def set_status(self, nodes: ArrayLike, alias: ArrayLike, penalty: ArrayLike) -> None:
        """Say which of `nodes` are penalty pages, and give each one's canonical node.

        That is its own id, another id for a redirect or a duplicate, or -1 to drop it, so that
        links to it do not count. Such a node has no links until it is its own again.
        """
        nodes, alias = node_ids(nodes, self.size), np.asarray(alias)
        penalty = np.asarray(penalty, dtype=np.bool_)
        node_ids(alias[alias != DROPPED], self.size)
        self._aliases.point(nodes, alias.astype(np.int32))
        self._changed[nodes[self.penalty[nodes] != penalty]] = True
        self.penalty[nodes] = penalty

    def refresh(self) -> None:
        """Bring the rows up to date with `set_status`, in one scan however much has changed."""
        self._resolve()
        if not self._changed.any():
            return
        rows = self.rows
        touched = np.zeros(len(rows), dtype=np.bool_)
        stale = self._moved.take(rows.pages)
        for found, nodes in rows.mentions(self._changed):
            touched[found] = True
            stale[found[self._moved[nodes]]] = True
        rows.count_dead(np.flatnonzero(touched & ~stale), self.penalty)
        stale_rows = np.flatnonzero(stale & rows.current)
        pages = rows.pages[stale_rows]
        for run in runs(offsets(rows.lengths(stale_rows))):
            self._replace(pages[run], *rows.as_given(self.row_of[pages[run]]))
        self._moved[:] = self._changed[:] = False

    def snapshot(self) -> Graph:
        """Return the graph as it is now, with the same ids. Later changes leave it alone."""
        self.refresh()
        pages = np.flatnonzero(self.row_of != NO_ROW)
        rows = self.row_of[pages]
        indptr = np.zeros(self.size + 1, dtype=np.int64)
        indptr[pages + 1] = self.rows.degrees[rows]
        np.cumsum(indptr, out=indptr)
        indices = np.empty(indptr[-1], dtype=np.int32)
        filled = 0
        for _, targets in self.rows.links(rows):
            indices[filled : filled + len(targets)] = targets
            filled += len(targets)
        penalty = self.penalty.copy()
        penalty[self.non_canonical] = False
        return Graph(indptr, indices, penalty, self.hosts, self.roots, self.directories)

    def _resolve(self) -> None:
        moved = self._aliases.resolve()
        self._moved[moved] = self._changed[moved] = True

    def _replace(self, pages: Ids, lengths: Integers, targets: Ids) -> None:
        distinct, from_end = np.unique(pages[::-1], return_index=True)
        self._retire(distinct)
        last = np.sort(len(pages) - 1 - from_end)
        if len(last) < len(pages):
            targets = targets[spans(offsets(lengths)[last], lengths[last])]
        linking = last[lengths[last] > 0]
        pages, lengths = pages[linking], lengths[linking]
        parts = split_links(
            pages, lengths, targets, self.resolved, keep_self_links=self._keep_self_links
        )
        self.row_of[pages] = len(self.rows) + np.arange(len(pages))
        self.rows.append(pages, self.hosts[pages], parts, self.penalty)

    def _retire(self, pages: Ids) -> None:
        rows = self.row_of[pages]
        rows = rows[rows != NO_ROW]
        for follower in self.followers:
            follower.retire(rows)
        self.rows.retire(rows)
        self.row_of[pages] = NO_ROW
        if self.rows.wasteful:
            for follower in self.followers:
                follower.compact(self.rows.current)
            self.rows.compact()
            self.row_of[self.rows.pages] = np.arange(len(self.rows))
