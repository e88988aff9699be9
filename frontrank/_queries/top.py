"""The most important URLs."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

import numpy as np

from config.ranking import DEFAULT
from frontrank._queries.ranks import check_ranking, host_filter, published, standings
from storage.database import Database
from storage.documents import titles_of
from storage.generations import Generation
from storage.records import Dropped, State
from storage.urls import ids_in, rows_by_id, url_count

_BATCH = 5000


@dataclass(frozen=True)
class TopRow:
    url: str
    rank: float
    score: float
    percentile: float
    state: State
    http_status: int | None
    title: str | None


async def top(
    db: Database,
    *,
    limit: int | None,
    offset: int = 0,
    state: State | None = None,
    host: str | None = None,
    ranking: str = DEFAULT,
) -> list[TopRow]:
    """URLs that were found after the ranks were published come last, with rank 0."""
    async with db.snapshot():
        ranks = await published(db)
        check_ranking(ranks, ranking)
        wanted = None if limit is None else offset + limit
        found = []
        async for ids in _best_first(ranks, ranking, state, await host_filter(db, host), wanted):
            rows = await rows_by_id(db, ids)
            found += [rows[id] for id in ids if rows[id].dropped != Dropped.FORGOTTEN]
            if wanted is not None and len(found) >= wanted:
                break
        found = found[offset:wanted]
        ids = [row.id for row in found]
        titles = await titles_of(db, ids)
        return [
            TopRow(
                row.url,
                s.rank,
                s.score,
                s.percentile,
                row.state,
                row.http_status,
                titles.get(row.id),
            )
            for row, s in zip(found, await standings(ranks, ids, ranking), strict=True)
        ]


async def _best_first(
    ranks: Generation,
    ranking: str,
    state: State | None,
    host_ids: list[int] | None,
    wanted: int | None,
) -> AsyncIterator[list[int]]:
    step, order = min(wanted or _BATCH, _BATCH), f"order:{ranking}"
    if state is None and host_ids is None:
        for start in range(0, ranks.length(order), step):
            yield (await ranks.read(order, start, start + step)).tolist()
        ids = np.arange(ranks.length(order), await url_count(ranks.db))
    else:
        ids = np.sort(np.array(await ids_in(ranks.db, state, host_ids), np.int64))
        places = await ranks.at(f"place:{ranking}", ids, missing=ranks.length(order) + 1)
        ids = ids[np.argsort(places, kind="stable")]
    for start in range(0, len(ids), step):
        yield ids[start : start + step].tolist()
