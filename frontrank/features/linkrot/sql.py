"""The lookups that the lists of broken links and the health checks share."""

from collections.abc import AsyncIterator, Iterable, Iterator

import numpy as np

from frontrank.storage.database import Database, Row
from frontrank.storage.ranks.flows import Ids
from frontrank.storage.ranks.generations import Array, Generation
from frontrank.storage.records import Dropped
from frontrank.storage.urls import url_count

PAGES = "documents JOIN urls ON urls.id = documents.id WHERE state = 'fetched' AND dropped = 0"
_BATCH = 2000  # Pages whose rows or links are in memory at once.


def batches(ids: Iterable[int], size: int = _BATCH) -> Iterator[list[int]]:
    ordered = sorted(ids)
    return (ordered[start : start + size] for start in range(0, len(ordered), size))


async def scan(db: Database, sql: str) -> AsyncIterator[Row]:
    """Yield the rows of a query over all of `urls`, by id. The query must end in a condition."""
    sql += " AND urls.id >= ? AND urls.id < ? ORDER BY urls.id"
    for start in range(0, await url_count(db), _BATCH):
        for row in await db.fetch(sql, start, start + _BATCH):
            yield row


async def select_ids(db: Database, column: str, source: str, *parameters: object) -> set[int]:
    joined = await db.joined(column, source, *parameters)
    return set(map(int, joined.split(","))) if joined else set()


async def urls_of(db: Database, ids: Iterable[int]) -> dict[int, str]:
    """Return the URL of each id, without those that are forgotten."""
    sql = f"SELECT id, url FROM urls WHERE id IN (??) AND dropped <> {Dropped.FORGOTTEN:d}"
    return {row[0]: row[1] for row in await db.fetch(sql, sorted(set(ids)))}


async def canonical_ids(ranks: Generation, ids: Ids) -> Ids:
    """Return the URL under which each is ranked: its own, unless it is a redirect or a copy."""
    aliases = await ranks.at(Array.ALIAS, ids)
    return np.where((ids < ranks.length(Array.ALIAS)) & (aliases >= 0), aliases, ids)


async def published_values(ranks: Generation, array: str, ids: Ids) -> list[float]:
    """Return each URL's value in an array of the ranks. A copy has its original's."""
    return list((await ranks.at(array, await canonical_ids(ranks, ids))).tolist())


async def checked_outside_urls(db: Database) -> set[int]:
    """Return the outside URLs that were checked or dropped. The condition is that of an index."""
    source = "url_rows WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0)"
    return await select_ids(db, "id", source)
