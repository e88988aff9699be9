"""The links that are broken now, with the rank that flows along them.

Flows are unpenalised, because a penalty can take a page and its dead targets down to 0.
"""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.crawler.urls import directory_of, origin_of
from frontrank.features.linkrot.mutes import Mute, active_mutes, mute_lookup
from frontrank.features.linkrot.selection import Grouping, LinkFilter, selected_pages
from frontrank.features.linkrot.sql import canonical_ids, urls_of
from frontrank.features.linkrot.tracking.comparison import TableComparison
from frontrank.features.linkrot.tracking.sql import LinkChanges, LinkFlag, read_checkpoint
from frontrank.queries.backlinks import find_url
from frontrank.queries.filters import owner_lookup, require_owners
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database
from frontrank.storage.events import LINK_CHANGES
from frontrank.storage.ranks.flows import Floats, Ids, links_into
from frontrank.storage.ranks.generations import Array, Generation, PerRanking

# A dead link in a menu is on every page, so links are the rows of an array, and not objects.
Links = NDArray[Any]
_IDS = [("page", "i4"), ("linked", "i4"), ("target", "i4")]
_LINK = np.dtype([*_IDS, ("flags", "i4"), ("broken_at", "i8"), ("flow", "f8")])
_EVENT = np.dtype([*_IDS, ("flags", "i4"), ("broken_at", "i8"), ("kind", "i4"), ("at", "i8")])
# By ranking: the versions of the table and the ranks, and the links that were read from them.
_cache: dict[str, tuple[object, Links]] = {}


@dataclass
class Survey:
    """The broken links at one moment. Each array has the greatest flow first."""

    db: Database
    ranks: Generation
    settings: Settings
    only: LinkFilter
    mutes: list[Mute]
    pending: LinkChanges  # What the job has not stored yet.
    table: Links  # All that are broken, or were and are not yet known to work.
    unfixed: Links = field(init=False)  # Those of them that pass the filter, whatever their age.
    links: Links = field(init=False)  # Those of these that are broken, and as recent as it asks.

    async def events(self, since: float) -> Links:
        """Return the events of the links that pass the filter, oldest first."""
        columns = ["url_id", "target_id", "coalesce(end_id, target_id)", "detail"]
        columns += ["CAST(coalesce(broken_at, at) AS BIGINT)", "kind", "CAST(at AS BIGINT)"]
        source = "events WHERE target_id >= 0 AND kind IN (??) AND at >= ?"
        stored = await _select(
            self.db, _EVENT, columns, source, list(map(int, LINK_CHANGES)), since
        )
        pending = [
            (page, linked, linked if end is None else end, detail, broken_at or at, kind, at)
            for page, kind, at, linked, detail, end, broken_at in self.pending.events
            if at >= since
        ]
        events = await self.filtered(np.concatenate([stored, np.array(pending, _EVENT)]))
        return events[np.argsort(events["at"], kind="stable")]

    async def filtered(self, rows: Links) -> Links:
        """Return the links or events that pass the filter, apart from its `since`."""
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
        return rows[kept]

    async def grouped(self, rows: Links, by: Grouping) -> dict[str, Links]:
        """Divide links or events by the host, directory or owner of their page."""
        if by == "owner":
            require_owners(self.settings.report)
        owner_of = owner_lookup(self.settings.report)
        group_of = {"host": _host_of, "directory": directory_of, "owner": owner_of}[by]
        numbers: dict[str, int] = {}
        groups = np.full(rows["page"].max(initial=0) + 1, -1)  # A forgotten page is in none.
        for id, url in (await urls_of(self.db, distinct(rows["page"]))).items():
            groups[id] = numbers.setdefault(group_of(url), len(numbers))
        parts = split_by(groups[rows["page"]], rows)
        return {name: parts[number] for name, number in numbers.items()}

    async def links_by_owner(self) -> dict[str, Links]:
        """Return the broken links of every owner, also of those that have none."""
        links, owners = self.links, self.settings.report.owners
        groups = await self.grouped(links, "owner") if owners else {UNOWNED: links}
        return {name: groups.get(name, links[:0]) for name in [*(o.name for o in owners), UNOWNED]}


@asynccontextmanager
async def open_survey(db: Database, settings: Settings, only: LinkFilter) -> AsyncIterator[Survey]:
    """Read the broken links in a snapshot of the crawl, which lasts as long as the block."""
    async with db.snapshot():
        ranks, checkpoint = await published(db), await read_checkpoint(db)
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
        survey = Survey(db, ranks, settings, only, await active_mutes(db), pending, table)
        survey.unfixed = unfixed = await survey.filtered(table)
        is_broken = unfixed["flags"] & LinkFlag.UNSURE == 0
        survey.links = unfixed[is_broken & (unfixed["broken_at"] >= int(only.since_at))]
        yield survey


def is_forbidden(rows: Links) -> NDArray[np.bool_]:
    return np.asarray(rows["flags"] & LinkFlag.FORBIDDEN > 0)


def distinct(ids: Ids) -> list[int]:
    """Return the distinct ids in order. To count them is quicker than to sort them."""
    return list(np.flatnonzero(np.bincount(ids)).tolist())


def pair_keys(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int64]:
    """Return one number for each pair of ids."""
    return np.asarray(first.astype(np.int64) << 32 | second)


def split_by(keys: NDArray[Any], values: NDArray[Any]) -> dict[int, NDArray[Any]]:
    """Return the values that belong to each key, in their order."""
    order = np.argsort(keys, kind="stable")
    found, starts = np.unique(keys[order], return_index=True)
    return dict(zip(found.tolist(), np.split(values[order], starts)[1:], strict=True))


def _host_of(url: str) -> str:
    return origin_of(url).partition("://")[2]


async def _select(
    db: Database, dtype: np.dtype[Any], columns: list[str], source: str, *parameters: object
) -> Links:
    """Read integer columns into the first fields of an array. One text is quicker than rows."""
    text = await db.joined("(" + " || ',' || ".join(columns) + ")", source, *parameters)
    matrix = np.fromstring(text, np.int64, sep=",").reshape(-1, len(columns))
    rows = np.zeros(len(matrix), dtype)
    for name, column in zip(dtype.names or (), matrix.T, strict=False):
        rows[name] = column
    return rows


async def _read_links(ranks: Generation, ranking: str, pending: LinkChanges) -> Links:
    columns = ["page_id", "linked_id", "target_id", "flags", "CAST(broken_at AS BIGINT)"]
    stored = await _select(ranks.db, _LINK, columns, "dead_links")
    removed = [link.page_id << 32 | link.linked_id for link in pending.removed]
    stored = stored[~np.isin(pair_keys(stored["page"], stored["linked"]), removed)]
    links = np.concatenate([stored, np.array([(*link, 0) for link in pending.added], _LINK)])
    # A page may link to one target by several URLs. These links share one flow.
    keys = pair_keys(links["page"], links["target"])
    _, pairs, counts = np.unique(keys, return_inverse=True, return_counts=True)
    flows = await _flows(ranks, ranking, links, counts[pairs])
    links["flow"] = flows / counts[pairs]
    return links[np.lexsort((keys, -flows))]


async def _flows(ranks: Generation, ranking: str, links: Links, sharing: NDArray[Any]) -> Floats:
    """Return the rank that flows from each link's page to its target.

    The ranks lack a copy's own links, and those that are newer. These get an even share.
    """
    pages = await canonical_ids(ranks, links["page"])
    targets = await canonical_ids(ranks, links["linked"])
    degrees = await ranks.at(Array.DEGREE, pages)
    degrees = np.maximum(degrees, np.bincount(links["page"], 1 / sharing)[links["page"]])
    shares = ranks.summary["rankings"][ranking]["alpha"] / degrees
    if inflows := await links_into(ranks, ranking, ends := distinct(targets)):
        sources, known_shares = map(np.concatenate, zip(*inflows, strict=True))
        known = pair_keys(sources, np.repeat(ends, [len(inflow.nodes) for inflow in inflows]))
        keys, order = pair_keys(pages, targets), np.argsort(known)
        is_known = np.isin(keys, known)
        shares[is_known] = known_shares[order[np.searchsorted(known[order], keys[is_known])]]
    return np.asarray(shares * await ranks.at(PerRanking.UNPENALISED.of(ranking), pages))
