"""The teleport vector of a live graph, scaled so that it moves little as the graph grows."""

from dataclasses import dataclass

import numpy as np

from frontrank.config.ranking import Teleport
from frontrank.ranker.graph.compact import Floats, Ids, Mask, Offsets
from frontrank.ranker.graph.live import NO_ROW, LiveGraph


@dataclass(frozen=True, eq=False)
class JumpShares:
    """A teleport vector of any sum."""

    rows: Floats
    """The share of each row's page."""
    entry_points: Ids
    """The nodes without links that have a share."""
    entry_shares: Floats
    next_page: Floats
    """For each host, the share that one more page would get."""

    @property
    def total(self) -> float:
        return float(self.rows.sum() + self.entry_shares.sum())


class Landing:
    """Entry points without links count as pages of their hosts, so they have shares of their own.

    Where the chosen teleport has nowhere to land, as with `roots` before a root is fetched, it
    lands on all pages, and without pages on all nodes.
    """

    def __init__(self, live: LiveGraph, teleport: Teleport, *, jump: bool, slack: float) -> None:
        self._live = live
        self._teleport = teleport
        self._jump = jump
        self._slack = slack
        self._host_shares: Floats = np.zeros(0)

    def shares(self, entry_points: Ids) -> JumpShares:
        rows, entries = self._places(entry_points)
        live = self._live
        row_shares = rows * live.rows.good if self._jump else rows.astype(np.float64)
        if not len(entries) and not row_shares.any():
            # If every landing page has only dead links, none is worse than another.
            row_shares = rows.astype(np.float64)
        if self._teleport != "balanced":
            next_page = np.full(live.host_count, float(self._teleport == "crawled"))
            return JumpShares(row_shares, entries, np.ones(len(entries)), next_page)
        entry_hosts = live.hosts[entries]
        entry_counts = np.bincount(entry_hosts, minlength=live.host_count)
        next_page = self._balance(live.rows.pages_per_host + entry_counts)
        row_shares *= self._host_shares.take(live.rows.hosts)
        return JumpShares(row_shares, entries, self._host_shares[entry_hosts], next_page)

    def _places(self, entry_points: Ids) -> tuple[Mask, Ids]:
        """Return the rows to land on, and the nodes without links."""
        live = self._live
        entries = np.unique(live.resolved[entry_points])
        entries = entries[entries >= 0]
        entry_rows = live.row_of[entries]
        linking = entry_rows != NO_ROW
        linking[linking] = live.rows.degrees[entry_rows[linking]] > 0
        rows = crawled = live.rows.degrees > 0
        if self._teleport == "roots":
            rows = crawled & live.roots[live.rows.pages]
        elif self._teleport == "seeds":
            rows = np.zeros_like(crawled)
            rows[entry_rows[linking]] = True
        if rows.any() or not linking.all():
            return rows, entries[~linking]
        if crawled.any():
            return crawled, entries[:0]
        return crawled, np.delete(np.arange(live.size, dtype=np.int32), live.non_canonical)

    def _balance(self, counts: Offsets) -> Floats:
        """Give each host the same total, and return what one more page of each would get.

        Any total will do, so we take the one that most hosts have now. A host's share is changed
        only once it is off by more than the slack, since that disturbs all its pages.
        """
        shares = np.zeros(len(counts))
        shares[: len(self._host_shares)] = self._host_shares
        totals = shares * counts
        total = float(np.median(totals[totals > 0])) if totals.any() else 1.0
        if not 1e-3 < total < 1e15:
            total = 1.0  # It drifts, and must stay far from the ends of the floating-point range.
        off = np.abs(totals - total) > self._slack * total
        shares[off] = total / np.maximum(counts[off], 1)
        self._host_shares = shares
        return total / (counts + 1)
