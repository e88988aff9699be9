"""The links that are broken now, with the rank that they carry.

Flows are unpenalised: a page whose links are all dead can fall to 0, and its targets with it.
"""

import time
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import DEFAULT, all_rankings
from frontrank.config.settings import Settings
from frontrank.features.linkrot.mutes import Mute, muted_until, mutes
from frontrank.features.linkrot.sql import urls_of
from frontrank.features.linkrot.tracking import sql as dead_links
from frontrank.features.linkrot.tracking.backfill import earlier_mending
from frontrank.features.linkrot.tracking.review import Review
from frontrank.features.linkrot.tracking.sql import Difference, Flag
from frontrank.queries.backlinks import find_url
from frontrank.queries.links import Ids, flows_from, picked
from frontrank.queries.ranks import check_ranking, published
from frontrank.queries.selection import Grouping, Selection, group_finder, selected_pages
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.records import State

Places = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Links:
    """One element of each array for each link."""

    pages: Ids
    linked: Ids  # As written.
    targets: Ids  # Where the redirects end.
    flags: Ids

    def __len__(self) -> int:
        return len(self.pages)

    def at(self, places: NDArray[Any]) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[places] for f in fields(self)})

    @property
    def keys(self) -> NDArray[np.int64]:
        return _keys(self.pages, self.linked)

    @property
    def to_forbidden(self) -> NDArray[np.bool_]:
        return np.asarray(self.flags & Flag.FORBIDDEN > 0)


@dataclass(frozen=True, eq=False)
class BrokenLinks(Links):
    flows: NDArray[np.float64]
    shares: NDArray[np.float64]  # 1, or less where a page links to one target by several URLs.

    def count_targets(self) -> tuple[int, int]:
        """The dead, and the forbidden."""
        closed = self.to_forbidden
        return len(np.unique(self.targets[~closed])), len(np.unique(self.targets[closed]))


@dataclass(frozen=True, eq=False)
class LinkEvents(Links):
    kinds: Ids
    times: NDArray[np.int64]
    broken_times: NDArray[np.int64]


@dataclass(frozen=True)
class Survey:
    """One question's view of the broken links. Use it inside one `db.snapshot()`."""

    db: Database
    ranks: Generation
    settings: Settings
    only: Selection
    mutes: list[Mute]
    unstored: Difference  # What has happened since the table was last brought up to date.

    @classmethod
    async def open(cls, db: Database, settings: Settings, only: Selection) -> Self:
        ranks, unstored = await published(db), Difference([], [], [])
        check_ranking(ranks, only.ranking)
        mark = await dead_links.read_mark(db)
        async for difference in Review(db, settings.rank, mark, time.time()).differences():
            unstored.removed.extend(difference.removed)
            unstored.added.extend(difference.added)
            unstored.events.extend(difference.events)
        unstored.events.extend(await earlier_mending(db, settings.rank, mark))
        return cls(db, ranks, settings, only, await mutes(db), unstored)

    def about(self, only: Selection) -> Self:
        return replace(self, only=only)

    async def links(self) -> BrokenLinks:
        """Those that are broken, and were asked about."""
        links = await self.unmended(self.only.since)
        links = links.at(links.flags & Flag.UNSURE == 0)
        pairs = _keys(links.pages, links.targets)
        _, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        shares, pages = 1 / counts[places], await self.ranked_as(links.pages)
        flows = await flows_from(self.ranks, await self.unpenalised(pages), pages)
        return BrokenLinks(**vars(links), flows=flows * shares, shares=shares)

    async def unmended(self, since: float | None = None) -> Links:
        """With those that are no longer known to be broken, but do not work either."""
        stored = await dead_links.all_links(self.db, since)
        gone, new = (
            np.array([link[:4] for link in links if link.broken_at >= start], np.int64).reshape(
                -1, 4
            )
            for links, start in ((self.unstored.removed, 0), (self.unstored.added, since or 0))
        )
        stored = stored[~np.isin(_keys(*stored.T[:2]), _keys(*gone.T[:2]))]
        links = Links(*np.concatenate([stored, new]).T.astype(np.int32))
        links = links.at(await self._selected(links))
        return links.at(np.argsort(links.keys))

    async def events(self, since: float, kinds: Collection[Kind]) -> LinkEvents:
        new = [
            (page, linked, linked if end is None else end, detail, kind, at, broken_at or at)
            for page, kind, at, linked, detail, end, broken_at in self.unstored.events
            if kind in kinds and at >= since
        ]
        stored = await dead_links.link_events(self.db, since, kinds)
        table = np.concatenate([stored, np.array(new, np.int64).reshape(-1, 7)]).T
        pages, linked, targets, flags, kind = table[:5].astype(np.int32)
        events = LinkEvents(pages, linked, targets, flags, kind, table[5], table[6])
        return events.at(await self._selected(events))

    async def unpenalised(self, ids: Ids) -> NDArray[np.float64]:
        """Of other rankings only the end result is published, so their push-back is undone here."""
        if self.only.ranking == DEFAULT:
            return await picked(self.ranks, PerRanking.UNPENALISED.of(DEFAULT), ids)
        ranks = await picked(self.ranks, PerRanking.RANK.of(self.only.ranking), ids)
        options = all_rankings(self.settings.rank, self.settings.rankings).get(self.only.ranking)
        if options is None or options.penalty not in (None, "push-back"):
            return ranks
        dead, degrees = [await picked(self.ranks, a, ids) for a in (Array.DEAD_LINKS, Array.DEGREE)]
        return np.asarray(ranks * np.maximum(degrees, 1) / np.maximum(degrees - dead, 1))

    async def ranked_as(self, ids: Ids) -> Ids:
        """A duplicate's readers are counted with those of its original."""
        aliases = await picked(self.ranks, Array.ALIAS, ids)
        return np.where((ids < self.ranks.length(Array.ALIAS)) & (aliases >= 0), aliases, ids)

    async def groups(self, pages: Ids, by: Grouping) -> dict[str, Places]:
        """The places of the pages, by their host, directory or owner."""
        distinct, places = np.unique(pages, return_inverse=True)
        urls = await urls_of(self.db, distinct.tolist())
        group_of = group_finder(self.settings.report, by)
        numbers: dict[str | None, int] = {None: 0}  # Pages that are forgotten.
        names = (group_of(urls[id]) if id in urls else None for id in distinct.tolist())
        codes = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
        ends = np.cumsum(np.bincount(codes[places], minlength=len(numbers)))
        parts = np.split(np.argsort(codes[places], kind="stable"), ends)
        return {name: parts[n] for name, n in numbers.items() if name is not None}

    async def grouped(self, links: BrokenLinks, by: Grouping) -> dict[str, BrokenLinks]:
        """The group with most flow first."""
        parts = [(name, links.at(at)) for name, at in (await self.groups(links.pages, by)).items()]
        return dict(sorted(parts, key=lambda part: (-part[1].flows.sum(), part[0])))

    async def _selected(self, links: Links) -> NDArray[np.bool_]:
        only = self.only
        kept = await selected_pages(self.db, self.settings.report, only, links.pages)
        for url, ids in ((only.page, links.pages), (only.target, links.targets)):
            if url is not None:
                kept &= ids == (await find_url(self.db, url)).id
        if only.state is not None:
            kept &= links.to_forbidden == (only.state is State.FORBIDDEN)
        if self.mutes or only.muted:
            urls = await urls_of(self.db, np.unique(links.targets[kept]).tolist())
            until = muted_until(self.mutes)
            kept &= np.isin(links.targets, [id for id in urls if until(urls[id])]) == only.muted
        return kept


def _keys(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(first.astype(np.int64) << 32 | second)
