"""The live graph's links, in one array that is only ever appended to or compacted."""

from collections.abc import Iterator, Sequence

import numpy as np

from frontrank.ranker.graph.compact import (
    LINKS_PER_RUN,
    Floats,
    Ids,
    Integers,
    Mask,
    Offsets,
    distinct_links,
    link_keys,
    offsets,
    runs,
)
from frontrank.ranker.graph.growing import appended, padded

MIN_WASTE = 4096


class Rows:
    """A row holds one version of a page's links, in three parts:

        | linked directly | reached only through an alias | linked, but an alias or dropped |

    The first two are the links that count, and the first and last are the links as they were
    given. So both are at hand for little more than four bytes a link. A row that has been replaced
    is retired, and stays in place until `compact`.
    """

    def __init__(self) -> None:
        self.targets: Ids = np.zeros(0, dtype=np.int32)
        self.starts: Offsets = np.zeros(1, dtype=np.int64)
        self.pages: Ids = np.zeros(0, dtype=np.int32)
        self.degrees: Ids = np.zeros(0, dtype=np.int32)
        """The length of the first two parts, and 0 once a row is retired."""
        self.good: Floats = np.zeros(0)
        """g/d, the share of those that lead to no penalty page, and 0 if there are none."""
        self.hosts: Ids = np.zeros(0, dtype=np.int32)
        self.pages_per_host: Offsets = np.zeros(0, dtype=np.int64)
        """How many rows of each host have links that count."""
        self.current: Mask = np.zeros(0, dtype=np.bool_)
        self._direct: Ids = np.zeros(0, dtype=np.int32)
        self._waste = 0

    def __len__(self) -> int:
        return len(self.pages)

    @property
    def wasteful(self) -> bool:
        return self._waste > max(MIN_WASTE, len(self.targets) // 8)

    def append(
        self, pages: Ids, hosts: Ids, parts: Sequence[tuple[Ids, Ids]], penalty: Mask
    ) -> None:
        """Add a row for each page, from the three parts that `split_links` returns."""
        first = len(self)
        direct, indirect, aside = (np.bincount(rows, minlength=len(pages)) for rows, _ in parts)
        degrees = direct + indirect
        rows, targets = map(np.concatenate, zip(*parts, strict=True))
        self.starts = appended(self.starts, len(self.targets) + np.cumsum(degrees + aside))
        self.targets = appended(self.targets, targets[np.argsort(rows, kind="stable")])
        self.pages = appended(self.pages, pages)
        self.degrees = appended(self.degrees, degrees)
        self._direct = appended(self._direct, direct)
        self.current = appended(self.current, np.ones(len(pages), dtype=np.bool_))
        self.hosts = appended(self.hosts, hosts)
        np.add.at(self.pages_per_host, hosts[degrees > 0], 1)
        self.good = padded(self.good, len(self))
        self.count_dead(np.arange(first, len(self)), penalty)

    def retire(self, rows: Integers) -> None:
        self._waste += int(self.lengths(rows).sum())
        np.subtract.at(self.pages_per_host, self.hosts[rows[self.degrees[rows] > 0]], 1)
        self.degrees[rows] = self.good[rows] = 0
        self.current[rows] = False

    def compact(self) -> None:
        """Close the gaps that retired rows left. The other rows keep their order."""
        kept = np.flatnonzero(self.current)
        lengths = self.lengths(kept)
        starts = offsets(lengths)
        for run in runs(starts):
            moving = self.targets[spans(self.starts[kept[run]], lengths[run])]
            self.targets[starts[run.start] : starts[run.stop]] = moving
        self.targets, self.starts, self._waste = self.targets[: starts[-1]], starts, 0
        self.good, self.current = self.good[kept], self.current[kept]
        self.pages, self.hosts, self.degrees, self._direct = (
            column[kept] for column in (self.pages, self.hosts, self.degrees, self._direct)
        )

    def lengths(self, rows: Integers) -> Offsets:
        return self.starts[rows + 1] - self.starts[rows]

    def links(self, rows: Integers) -> Iterator[tuple[slice, Ids]]:
        """Yield the links that count, end to end, for one run of `rows` after another."""
        degrees = self.degrees[rows]
        for run in runs(offsets(degrees)):
            yield run, self.targets[spans(self.starts[rows[run]], degrees[run])]

    def as_given(self, rows: Integers) -> tuple[Integers, Ids]:
        """Return the lengths and targets of these rows before aliases were applied."""
        starts, direct, degrees = self.starts[rows], self._direct[rows], self.degrees[rows]
        aside = self.lengths(rows) - degrees
        parts = np.stack([starts, starts + degrees], axis=1), np.stack([direct, aside], axis=1)
        return direct + aside, self.targets[spans(parts[0].ravel(), parts[1].ravel())]

    def count_dead(self, rows: Integers, penalty: Mask) -> None:
        rows = rows[self.degrees[rows] > 0]
        for run, targets in self.links(rows):
            degrees = self.degrees[rows[run]]
            dead = np.add.reduceat(penalty.take(targets), offsets(degrees)[:-1], dtype=np.int32)
            self.good[rows[run]] = 1 - dead / degrees

    def mentions(self, marked: Mask) -> Iterator[tuple[Integers, Ids]]:
        """Scan all links for marked nodes, and yield the rows they are found in, with the nodes."""
        for first in range(0, len(self.targets), LINKS_PER_RUN):
            places = first + np.flatnonzero(
                marked.take(self.targets[first : first + LINKS_PER_RUN])
            )
            yield np.searchsorted(self.starts, places, side="right") - 1, self.targets[places]


def split_links(
    pages: Ids, lengths: Integers, targets: Ids, resolved: Ids, *, keep_self_links: bool
) -> list[tuple[Ids, Ids]]:
    """Sort the pages' links into the three parts of a row, each as (place in `pages`, target)."""
    rows, given = distinct_links(np.repeat(np.arange(len(pages)), lengths), targets)
    sources, ends = pages.take(rows), resolved.take(given)
    counts = (ends >= 0) & (resolved[pages] == pages).take(rows)
    if not keep_self_links:
        counts &= ends != sources
    is_direct = counts & (ends == given)
    is_indirect = counts & ~is_direct
    gained = _not_among(*distinct_links(rows[is_indirect], ends[is_indirect]), rows, given)
    return [(rows[is_direct], given[is_direct]), gained, (rows[~is_direct], given[~is_direct])]


def spans(starts: Integers, lengths: Integers) -> Offsets:
    """Return the ranges that begin at `starts` and have these lengths, end to end."""
    places = np.repeat(starts - offsets(lengths)[:-1], lengths)
    places += np.arange(len(places))
    return places


def _not_among(rows: Ids, targets: Ids, sorted_rows: Ids, sorted_targets: Ids) -> tuple[Ids, Ids]:
    keys, known = link_keys(rows, targets), link_keys(sorted_rows, sorted_targets)
    new = known.take(np.searchsorted(known, keys), mode="clip") != keys
    return rows[new], targets[new]
