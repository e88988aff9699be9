"""The published broken links, held against what the crawl has learnt since.

Flows are unpenalised: a page whose links are all dead can fall to 0, and its targets with it.
"""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from config.settings import Settings
from frontrank._linkrot.mutes import Mute, muted_until, mutes
from frontrank._queries.links import Ids, flows_from, picked, sources_of
from frontrank._queries.ranks import published
from frontrank._queries.selection import Grouping, Selection, group_finder, selected_pages
from storage.database import Database
from storage.generations import Generation
from storage.records import BROKEN, Dropped, State, UrlRow
from storage.upkeep import urls_of
from storage.urls import rows_by_id

_BATCH = 5000


@dataclass(frozen=True, eq=False)
class BrokenLinks:
    """One element of each array for each link. The links to one target lie together."""

    rows: Sequence[UrlRow]
    targets: Ids  # Places in `rows`, ascending.
    pages: Ids
    flows: NDArray[np.float64]

    def at(self, places: NDArray[Any]) -> Self:
        targets, pages, flows = self.targets[places], self.pages[places], self.flows[places]
        return replace(self, targets=targets, pages=pages, flows=flows)

    def linked_rows(self) -> list[UrlRow]:
        return [self.rows[n] for n in np.unique(self.targets).tolist()]

    def to_forbidden(self) -> NDArray[np.bool_]:
        flags = np.array([row.state is State.FORBIDDEN for row in self.rows], np.bool_)
        return flags[self.targets]


class Survey:
    """One question's view of the broken links. Use it inside one `db.snapshot()`."""

    def __init__(
        self, ranks: Generation, settings: Settings, only: Selection, active: list[Mute]
    ) -> None:
        self.db, self.ranks, self.settings, self.only = ranks.db, ranks, settings, only
        self.mutes, self.muted_until = active, muted_until(active)

    @classmethod
    async def open(cls, db: Database, settings: Settings, only: Selection) -> Self:
        return cls(await published(db), settings, only, await mutes(db))

    @property
    def narrows_targets(self) -> bool:
        only = self.only
        return bool(self.mutes or only.muted or only.state or only.since is not None)

    def takes(self, row: UrlRow) -> bool:
        """Whether the URL is broken still, and was asked about."""
        only = self.only
        is_broken = row.state in BROKEN or (
            row.state in (State.FAILED, State.LOGIN)
            and row.http_status in self.settings.rank.penalty_statuses
        )
        return (
            is_broken
            and row.dropped == Dropped.NO
            and (only.state is None or (row.state is State.FORBIDDEN) == (only.state != State.DEAD))
            and (only.since is None or (row.broken_at or 0) >= only.since)
            and only.muted == (self.muted_until(row.url) is not None)
        )

    async def targets(self, first: int = _BATCH) -> AsyncIterator[list[UrlRow]]:
        """The most rank first, in batches that grow from `first`."""
        start, step = 0, min(max(first, 1), _BATCH)
        while start < self.ranks.length("broken"):
            ids = (await self.ranks.read("broken", start, start + step)).tolist()
            rows = await rows_by_id(self.db, ids)
            if taken := [rows[id] for id in ids if self.takes(rows[id])]:
                yield taken
            start, step = start + step, min(4 * step, _BATCH)

    async def links(self) -> BrokenLinks:
        """All that were asked about."""
        if not self.only.narrows_pages:
            return await self.links_to([row async for rows in self.targets() for row in rows])
        # The pages first, so that only the rows of their own targets need be read.
        ids = await self.ranks.read("broken")
        targets, pages = await self._pairs(ids)
        kept = await selected_pages(self.db, self.settings.report, self.only, pages)
        ids, places = np.unique(ids[targets[kept]], return_inverse=True)
        found = await rows_by_id(self.db, ids.tolist())
        rows = [found[id] for id in ids.tolist()]
        taken = np.flatnonzero(np.array(list(map(self.takes, rows)), np.bool_)[places])
        taken = taken[np.argsort(places[taken], kind="stable")]
        return await self._with_flows(rows, places[taken].astype(np.int32), pages[kept][taken])

    async def links_to(self, rows: Sequence[UrlRow]) -> BrokenLinks:
        return await self._with_flows(rows, *await self._pairs([row.id for row in rows]))

    async def grouped(self, links: BrokenLinks, by: Grouping) -> dict[str, BrokenLinks]:
        """By the host, directory or owner of the page that holds each link; most flow first."""
        pages, places = np.unique(links.pages, return_inverse=True)
        urls = await urls_of(self.db, pages.tolist())
        group_of = group_finder(self.settings.report, by)
        numbers: dict[str | None, int] = {None: 0}  # Pages that are forgotten.
        names = (group_of(urls[id]) if id in urls else None for id in pages.tolist())
        codes = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
        ends = np.cumsum(np.bincount(codes[places], minlength=len(numbers)))
        parts = np.split(np.argsort(codes[places], kind="stable"), ends)
        groups = [(name, links.at(parts[n])) for name, n in numbers.items() if name is not None]
        return dict(sorted(groups, key=lambda group: (-group[1].flows.sum(), group[0])))

    async def _pairs(self, ids: Sequence[int] | Ids) -> tuple[Ids, Ids]:
        """For each link to the URLs, the place of its target among them, and its page."""
        sources = await sources_of(self.ranks, ids)
        targets = np.repeat(np.arange(len(ids), dtype=np.int32), list(map(len, sources)))
        return targets, np.concatenate([np.zeros(0, np.int32), *sources])

    async def _with_flows(self, rows: Sequence[UrlRow], targets: Ids, pages: Ids) -> BrokenLinks:
        flows = await flows_from(self.ranks, await picked(self.ranks, "unpenalised", pages), pages)
        return BrokenLinks(rows, targets, pages, flows)
