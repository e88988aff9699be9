"""The links that are broken now, with the rank that flows along them.

Flows are unpenalised, because a penalty can take a page and its dead targets down to 0.
"""

import time
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.features.linkrot.mutes import Mute, active_mutes, mute_lookup
from frontrank.features.linkrot.selection import Grouping, LinkFilter, group_lookup, selected_pages
from frontrank.features.linkrot.sql import canonical_ids, urls_of
from frontrank.features.linkrot.tracking import sql
from frontrank.features.linkrot.tracking.comparison import TableComparison
from frontrank.features.linkrot.tracking.sql import LinkChanges, LinkFlag
from frontrank.queries.backlinks import find_url
from frontrank.queries.links import Ids, picked
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database
from frontrank.storage.ranks.flows import links_into
from frontrank.storage.ranks.generations import Array, Generation, PerRanking

# A dead link in a menu is on every page, so links are the rows of an array, and not objects.
Links = NDArray[Any]
_COLUMNS = [
    ("page", "i4"),
    ("linked", "i4"),
    ("target", "i4"),
    ("flags", "i4"),
    ("broken_at", "i8"),
]
_EVENT = np.dtype([*_COLUMNS, ("kind", "i4"), ("at", "i8")])
# A page may link to one target by several URLs. These `parts` share one flow.
_LINK = np.dtype([*_COLUMNS, ("flow", "f8"), ("parts", "i4")])
# By ranking: the last links that were read, and the versions of the table and the ranks.
_cache: dict[str, tuple[object, Links]] = {}


@dataclass(frozen=True)
class Survey:
    """The broken links that pass one filter. Use it inside one `db.snapshot()`."""

    db: Database
    ranks: Generation
    settings: Settings
    only: LinkFilter
    mutes: list[Mute]
    pending: LinkChanges  # What the job has not stored yet.
    table: Links  # All that are not fixed, unfiltered, with the greatest flow first.

    @classmethod
    async def open(cls, db: Database, settings: Settings, only: LinkFilter) -> Self:
        ranks, checkpoint = await published(db), await sql.read_checkpoint(db)
        check_ranking(ranks, only.ranking)
        pending = LinkChanges([], [], [])
        async for part in TableComparison(db, settings.rank, checkpoint, time.time()).differences():
            pending.removed.extend(part.removed)
            pending.added.extend(part.added)
            pending.events.extend(part.events)
        version = db.location, ranks.created_at, checkpoint.version, pending.removed, pending.added
        cached_version, table = _cache.get(only.ranking, (None, np.zeros(0, _LINK)))
        if version != cached_version:
            table = await _read_links(ranks, only.ranking, pending)
            _cache[only.ranking] = version, table
        return cls(db, ranks, settings, only, await active_mutes(db), pending, table)

    async def links(self) -> Links:
        """Return the links that are broken and pass the filter, with the greatest flow first."""
        is_broken = self.table["flags"] & LinkFlag.UNSURE == 0
        is_recent = self.table["broken_at"] >= int(self.only.since_at)
        return np.asarray(self.table[is_broken & is_recent & await self._passing(self.table)])

    async def unfixed(self) -> Links:
        """Return the links of any age that are broken, or were and are not yet known to work."""
        return self.table[await self._passing(self.table)]

    async def events(self, since: float) -> Links:
        """Return the events of the links that pass the filter, oldest first."""
        pending = [
            (page, linked, linked if end is None else end, detail, broken_at or at, kind, at)
            for page, kind, at, linked, detail, end, broken_at in self.pending.events
            if at >= since
        ]
        events = _as_rows(await sql.link_events(self.db, since), pending, _EVENT)
        events = events[await self._passing(events)]
        return events[np.argsort(events["at"], kind="stable")]

    async def grouped(self, rows: Links, by: Grouping) -> dict[str, Links]:
        """Divide links or events by the host, directory or owner of their page."""
        pages, positions = np.unique(rows["page"], return_inverse=True)
        urls = await urls_of(self.db, pages.tolist())
        group_of = group_lookup(self.settings.report, by)
        numbers: dict[str | None, int] = {}  # None is for forgotten pages.
        names = (group_of(urls[id]) if id in urls else None for id in pages.tolist())
        groups = np.array([numbers.setdefault(n, len(numbers)) for n in names], np.int32)[positions]
        parts = np.split(rows[np.argsort(groups, kind="stable")], np.cumsum(np.bincount(groups)))
        return {name: parts[number] for name, number in numbers.items() if name is not None}

    async def links_by_owner(self) -> dict[str, Links]:
        """Return the broken links of every owner, also of those that have none."""
        links, owners = await self.links(), self.settings.report.owners
        groups = await self.grouped(links, "owner") if owners else {UNOWNED: links}
        return {name: groups.get(name, links[:0]) for name in [*(o.name for o in owners), UNOWNED]}

    async def scores(self, array: PerRanking, ids: Ids) -> NDArray[np.float64]:
        """Return the URLs' ranks under the filter's ranking. A copy has its original's."""
        name = array.of(self.only.ranking)
        return await picked(self.ranks, name, await canonical_ids(self.ranks, ids))

    async def _passing(self, rows: Links) -> NDArray[np.bool_]:
        only = self.only
        kept = await selected_pages(self.db, self.settings.report, only, rows["page"])
        for url, column in (only.on, "page"), (only.to, "target"):
            if url is not None:
                kept &= rows[column] == (await find_url(self.db, url)).id
        if only.state is not None:
            kept &= is_forbidden(rows) == (only.state == "forbidden")
        if self.mutes or only.muted:
            urls = await urls_of(self.db, distinct(rows["target"]))
            muted_until = mute_lookup(self.mutes)
            muted = [id for id, url in urls.items() if muted_until(url)]
            kept &= np.isin(rows["target"], muted) == only.muted
        return kept


def is_forbidden(rows: Links) -> NDArray[np.bool_]:
    return np.asarray(rows["flags"] & LinkFlag.FORBIDDEN > 0)


def own_flows(links: Links) -> NDArray[np.float64]:
    """Return the flow of each single link, so that the sum counts no flow twice."""
    return np.asarray(links["flow"] / links["parts"])


def distinct(ids: Ids) -> list[int]:
    """Return the distinct ids in order. To count them is quicker than to sort them."""
    return list(np.flatnonzero(np.bincount(ids)).tolist())


def pair_keys(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int64]:
    """Return one number for each pair of ids."""
    return np.asarray(first.astype(np.int64) << 32 | second)


def _as_rows(stored: NDArray[np.int64], pending: list[Any], dtype: np.dtype[Any]) -> Links:
    """Join a matrix and a list of tuples into an array, whose first fields they fill."""
    matrix = np.concatenate([stored, np.array(pending, np.int64).reshape(-1, stored.shape[1])])
    rows = np.zeros(len(matrix), dtype)
    for name, column in zip(dtype.names or (), matrix.T, strict=False):
        rows[name] = column
    return rows


async def _read_links(ranks: Generation, ranking: str, pending: LinkChanges) -> Links:
    stored = await sql.all_links(ranks.db)
    removed = [link.page_id << 32 | link.linked_id for link in pending.removed]
    stored = stored[~np.isin(pair_keys(stored[:, 0], stored[:, 1]), removed)]
    links = _as_rows(stored, pending.added, _LINK)
    keys = pair_keys(links["page"], links["target"])
    _, pairs, counts = np.unique(keys, return_inverse=True, return_counts=True)
    links["parts"] = counts[pairs]
    links["flow"] = await _flows(ranks, ranking, links)
    return links[np.lexsort((keys, -links["flow"]))]


async def _flows(ranks: Generation, ranking: str, links: Links) -> NDArray[np.float64]:
    """Return the rank that flows from each link's page to its target.

    The ranks lack a copy's own links, and those that are newer. These get an even share.
    """
    pages = await canonical_ids(ranks, links["page"])
    targets = await canonical_ids(ranks, links["linked"])
    degrees = await picked(ranks, Array.DEGREE, pages)
    degrees = np.maximum(degrees, np.bincount(links["page"], 1 / links["parts"])[links["page"]])
    shares = ranks.summary["rankings"][ranking]["alpha"] / degrees
    if inflows := await links_into(ranks, ranking, ends := distinct(targets)):
        sources, known_shares = map(np.concatenate, zip(*inflows, strict=True))
        known = pair_keys(sources, np.repeat(ends, [len(inflow.nodes) for inflow in inflows]))
        keys, order = pair_keys(pages, targets), np.argsort(known)
        is_known = np.isin(keys, known)
        shares[is_known] = known_shares[order[np.searchsorted(known[order], keys[is_known])]]
    return np.asarray(shares * await picked(ranks, PerRanking.UNPENALISED.of(ranking), pages))
