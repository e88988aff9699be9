"""What will be fetched next, and where any URL stands in the queue."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from config.ranking import DEFAULT
from crawler.errors import CrawlError
from crawler.urls import meanings_of
from frontrank._queries.ranks import host_filter, standings
from storage.database import Database
from storage.generations import latest
from storage.queue import asked_for, queued_among
from storage.records import ASKED_FOR, Entry, State, UrlRow
from storage.urls import ids_in, rows_by_id, rows_by_url, urls_by_id

_BATCH = 400


@dataclass(frozen=True)
class NextRow:
    place: int  # In this list.
    url: str
    priority: float | None  # None if it was found since the last refresh.
    why: str


@dataclass(frozen=True)
class PriorityRow:
    url: str  # As it was asked for.
    known: bool
    state: State | None = None
    rank: float | None = None
    priority: float | None = None
    place: int | None = None  # In the whole queue, at its last refresh.


async def next_urls(
    db: Database, *, limit: int | None, offset: int = 0, host: str | None = None
) -> list[NextRow]:
    """First what people asked for, then the new URLs by priority. Revisits are not listed."""
    async with db.snapshot():
        wanted = None if limit is None else offset + limit
        ids = (await _waiting(db, await host_filter(db, host), wanted))[offset:wanted]
        rows = await rows_by_id(db, ids)
        listed = [rows[id] for id in ids]
        finders = await urls_by_id(db, {row.found_on for row in listed if row.found_on is not None})
        places = await queue_places(db, listed)
        return [
            NextRow(n, row.url, places.get(row.id, (None,))[0], _why(row, finders))
            for n, row in enumerate(listed, offset + 1)
        ]


async def priorities(
    db: Database, urls: Sequence[str], *, ranking: str = DEFAULT
) -> list[PriorityRow]:
    """One row for each URL, in the order given."""
    async with db.snapshot():
        known = await find_rows(db, urls)
        rows = list(known.values())
        places, ranks = await queue_places(db, rows), await latest(db, "ranks")
        found = await standings(ranks, [row.id for row in rows], ranking) if ranks else []
    rank_of = {row.id: s.rank for row, s in zip(rows, found, strict=False) if s.place}
    return [
        PriorityRow(url, True, row.state, rank_of.get(row.id), *places.get(row.id, (None, None)))
        if (row := known.get(url))
        else PriorityRow(url, known=False)
        for url in urls
    ]


async def find_rows(db: Database, typed: Sequence[str]) -> dict[str, UrlRow]:
    """The rows of URLs as people type them."""
    spellings = {}
    for text in typed:
        with suppress(CrawlError):
            spellings[text] = meanings_of(text)
    rows = await rows_by_url(db, {url for urls in spellings.values() for url in urls})
    return {t: rows[url] for t, urls in spellings.items() for url in reversed(urls) if url in rows}


async def queue_places(db: Database, rows: Sequence[UrlRow]) -> dict[int, tuple[float, int]]:
    """The priority and place of those rows that are queued, and were at the last refresh."""
    ids = [row.id for row in rows if row.state is State.QUEUED]
    places: dict[int, tuple[float, int]] = {}
    if ids and (heads := await latest(db, "queue")):
        head_ids = await heads.read("ids")
        at = np.flatnonzero(np.isin(head_ids, ids))
        values = (await heads.at("priorities", at)).tolist(), (at + 1).tolist()
        places = dict(zip(head_ids[at].tolist(), zip(*values, strict=True), strict=True))
    if (ids := [id for id in ids if id not in places]) and (ranks := await latest(db, "ranks")):
        behind = await ranks.at("priority", ids), await ranks.at("queue_place", ids)
        places |= {id: (float(p), int(n)) for id, p, n in zip(ids, *behind, strict=True) if n}
    return places


async def _waiting(db: Database, host_ids: list[int] | None, wanted: int | None) -> list[int]:
    """At least `wanted` ids, from ever staler lists: what was asked for, the heads, the rest."""
    found = dict.fromkeys(await asked_for(db, host_ids))
    if heads := await latest(db, "queue"):
        ids = await heads.read("ids")
        if host_ids is not None:
            ids = ids[np.isin(await heads.read("hosts"), host_ids)]
        # Thousands at the head may have been fetched since the last refresh.
        for start in range(0, len(ids), _BATCH):
            part = ids[start : start + _BATCH].tolist()
            found |= dict.fromkeys(filter((await queued_among(db, part)).__contains__, part))
            if wanted is not None and len(found) >= wanted:
                return list(found)
    queued = np.sort(np.array(await ids_in(db, State.QUEUED, host_ids), np.int64))
    if ranks := await latest(db, "ranks"):
        queued = queued[np.argsort(-await ranks.at("priority", queued), kind="stable")]
    return list(found | dict.fromkeys(queued.tolist()))


def _why(row: UrlRow, finders: dict[int, str]) -> str:
    if row.due_at == ASKED_FOR:
        return "asked for"
    if row.entry & (Entry.SEED | Entry.ADDED):
        return "a seed" if row.entry & Entry.SEED else "added by hand"
    return "in a sitemap" if row.found_on is None else f"found on {finders[row.found_on]}"
