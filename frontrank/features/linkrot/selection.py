"""The pages that a query is about, and the lookups that all of link rot's queries share."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontrank.config.report import ReportSettings
from frontrank.config.settings import Settings
from frontrank.queries.filters import PageFilter, owner_lookup
from frontrank.storage.database import Database, Row
from frontrank.storage.ranks.flows import Floats, Ids
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import Dropped
from frontrank.storage.urls import ids_in, url_count

PAGES = "documents JOIN urls ON urls.id = documents.id WHERE state = 'fetched' AND dropped = 0"
# The outside URLs that were checked or dropped. The condition is that of an index.
CHECKED_OUTSIDE = "url_rows WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0)"
_BATCH = 2000  # Pages whose rows or links are in memory at once.


@dataclass
class Selection:
    """The pages that pass a filter, under one ranking. Use it inside one `db.snapshot()`."""

    db: Database
    ranks: Generation
    settings: Settings
    only: PageFilter
    ranking: str

    async def includes(self, pages: Ids) -> NDArray[np.bool_]:
        """Return which pages pass the filter. Ids are compared first, since URLs cost more."""
        db, only, kept = self.db, self.only, np.ones(len(pages), np.bool_)
        if (hosts := await only.host_ids(db)) is not None:
            kept = np.isin(pages, await ids_in(db, None, hosts))
        if only.directory or only.owner:
            fits, urls = only.matcher(self.settings.report), await urls_of(db, pages[kept].tolist())
            kept = np.isin(pages, [id for id, url in urls.items() if fits(url)])
        return kept

    async def canonical(self, ids: Ids) -> Ids:
        """Return the URL under which each is ranked: its own, unless it is a redirect or a copy."""
        aliases = await self.ranks.at(Array.ALIAS, ids, missing=-1)
        return np.where(aliases >= 0, aliases, ids)

    async def scores(self, ids: Ids, kind: PerRanking = PerRanking.RANK) -> Floats:
        """Return each URL's published rank. A copy has its original's."""
        return await self.ranks.at(kind.of(self.ranking), await self.canonical(ids))


def optional_owner_lookup(report: ReportSettings) -> Callable[[str], str | None]:
    """Return a function that names a page's owner, or gives None if no owners are set."""
    return owner_lookup(report) if report.owners else lambda url: None


def batches(ids: Iterable[int], size: int = _BATCH) -> Iterator[list[int]]:
    ordered = sorted(ids)
    return (ordered[start : start + size] for start in range(0, len(ordered), size))


async def scan(db: Database, sql: str) -> AsyncIterator[Row]:
    """Yield the rows of a query over all of `urls`, by id. The query must end in a condition."""
    sql += " AND urls.id >= ? AND urls.id < ? ORDER BY urls.id"
    for start in range(0, await url_count(db), _BATCH):
        for row in await db.fetch(sql, start, start + _BATCH):
            yield row


async def urls_of(db: Database, ids: Iterable[int]) -> dict[int, str]:
    """Return the URL of each id, without those that are forgotten."""
    sql = f"SELECT id, url FROM urls WHERE id IN (??) AND dropped <> {Dropped.FORGOTTEN:d}"
    return await db.mapping(sql, sorted(set(ids)))
