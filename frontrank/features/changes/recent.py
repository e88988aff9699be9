"""What has changed since some time, for people: one row for each page, with its net change."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from frontrank.common.text import counted, timestamp
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.queries.ranks import published, standings
from frontrank.queries.selection import Selection, selected_pages
from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.documents import documents_by_id
from frontrank.storage.events import PAGE_CHANGES, Kind
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.listing import DEPARTURES, Why, is_indexable, why_unlisted
from frontrank.storage.records import Dropped
from frontrank.storage.urls import rows_by_id

NetChange = Literal["new", "edited", "moved", "hidden", "gone"]
NET_CHANGES: tuple[NetChange, ...] = get_args(NetChange)
_KINDS = dict(zip(NET_CHANGES, PAGE_CHANGES, strict=True))
# In arrays, since after a first crawl every page is new. `place` is where the page now is.
_CHANGE = np.dtype([("id", np.int32), ("kind", np.int8), ("at", np.float64), ("place", np.int32)])
_BATCH = 5000


@dataclass(frozen=True)
class ChangeRow:
    url: str
    change: NetChange
    at: float
    rank: float  # Of a moved page, that of its new place.
    score: float
    title: str | None
    why: Why | None  # It left the list of pages.
    moved_to: str | None


@dataclass(frozen=True)
class Recent:
    since: float
    counts: Mapping[NetChange, int]
    rows: list[ChangeRow]
    known_since: float | None  # If the log does not reach back as far as was asked.

    @property
    def summary(self) -> str:
        since, total = _minute(self.since), sum(self.counts.values())
        kinds = ", ".join(f"{count:,} {name}" for name, count in self.counts.items() if count)
        line = f"{counted(total, 'page')} changed since {since}: {kinds}."
        line = line if total else f"No page changed since {since}."
        if self.known_since is None:
            return line
        return f"{line} The log goes back only to {_minute(self.known_since)}."


async def recent_changes(
    db: Database,
    settings: Settings,
    *,
    since: float,
    host: str | None = None,
    owner: str | None = None,
    change: NetChange | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Recent:
    """Most important first. The counts are of every kind of change, whichever is listed."""
    async with db.snapshot():
        ranks, net = await published(db), await _net_changes(db, since)
        only = Selection(host=host, owner=owner)
        net = net[await selected_pages(db, settings.report, only, net["id"])]
        counts = {name: int(np.sum(net["kind"] == kind)) for name, kind in _KINDS.items()}
        if change:
            net = net[net["kind"] == _KINDS[change]]
        alias = await ranks.at(Array.ALIAS, net["place"], missing=-1)
        net["place"] = np.where((net["kind"] == Kind.MOVED) & (alias >= 0), alias, net["place"])
        order = np.argsort(
            -await ranks.at(PerRanking.RANK.of(DEFAULT), net["place"]), kind="stable"
        )
        net, rows = net[order[offset:][:limit]], []
        for start in range(0, len(net), _BATCH):
            rows += await _rows(ranks, net[start : start + _BATCH])
        begins = await events.begins_at(db)
    return Recent(since, counts, rows, begins if begins > since else None)


async def _net_changes(db: Database, since: float) -> NDArray[np.void]:
    """A page's first event tells what it was, and its last what it is. By id."""
    parts, edited = [np.empty(0, _CHANGE)], set()
    former_hashes: dict[int, int | None] = {}
    async for part in events.events_since(db, since, PAGE_CHANGES):
        parts.append(np.array([(e.url_id, e.kind, e.at, e.url_id) for e in part], _CHANGE))
        edited |= {event.url_id for event in part if event.kind is Kind.EDITED}
        for event in part:
            if event.kind is not Kind.NEW:
                former_hashes.setdefault(event.url_id, event.detail)
    log = np.concatenate(parts)
    firsts, lasts = (each[np.unique(each["id"], return_index=True)[1]] for each in (log, log[::-1]))
    is_new = firsts["kind"] == Kind.NEW
    new = firsts[is_new & np.isin(lasts["kind"], [Kind.NEW, Kind.EDITED])]

    others, were_listed = [], lasts[~is_new][["id", "at"]].tolist()
    for start in range(0, len(were_listed), _BATCH):
        times = dict(were_listed[start : start + _BATCH])
        rows, pages = await rows_by_id(db, times), await documents_by_id(db, times)
        for id, at in times.items():
            # One that moved may have died since, of which the log says nothing more.
            if why := why_unlisted(row := rows[id], indexable=is_indexable(pages.get(id))):
                others.append(
                    (id, DEPARTURES[why], at, id if row.target_id is None else row.target_id)
                )
                continue
            # An edit that was taken back is none, nor is a page that came back as it was.
            hashes = former_hashes[id], pages[id].content_hash
            if id in edited if None in hashes else hashes[0] != hashes[1]:
                others.append((id, Kind.EDITED, at, id))
    net = np.concatenate([new, np.array(others, _CHANGE)])
    return net[np.argsort(net["id"])]


async def _rows(ranks: Generation, net: NDArray[np.void]) -> list[ChangeRow]:
    ids, places = net["id"].tolist(), net["place"].tolist()
    urls, pages = await rows_by_id(ranks.db, {*ids, *places}), await documents_by_id(ranks.db, ids)
    rows = []
    for (id, kind, at, place), standing in zip(
        net.tolist(), await standings(ranks, places), strict=True
    ):
        names_a_place = place != id and urls[place].dropped != Dropped.FORGOTTEN
        rows.append(
            ChangeRow(
                url=urls[id].url,
                change=NET_CHANGES[PAGE_CHANGES.index(kind)],
                at=at,
                rank=standing.rank,
                score=standing.score,
                title=pages[id].title if id in pages else None,
                why=why_unlisted(urls[id], indexable=is_indexable(pages.get(id))),
                moved_to=urls[place].url if names_a_place else None,
            )
        )
    return rows


def _minute(at: float) -> str:
    return f"{timestamp(at)[:16].replace('T', ' ')} UTC"
