"""What has changed since some time, for people: one row for each page, with its net change."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from config.ranking import DEFAULT
from config.settings import Settings
from frontrank._queries.ranks import published, standings
from frontrank._queries.selection import Selection, selected_pages
from frontrank._text import counted, timestamp
from storage import events
from storage.database import Database
from storage.documents import Document, documents_by_id, titles_of
from storage.events import PAGE_CHANGES, Event, Kind
from storage.generations import Array, Generation, PerRanking
from storage.listing import DEPARTURES, Why, why_unlisted
from storage.urls import rows_by_id, urls_by_id

NetChange = Literal["new", "edited", "moved", "hidden", "gone"]
NET_CHANGES: tuple[NetChange, ...] = get_args(NetChange)
_NAMES: dict[Kind, NetChange] = dict(zip(PAGE_CHANGES, NET_CHANGES, strict=True))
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


class _Net(NamedTuple):
    change: NetChange
    at: float
    why: Why | None = None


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
        ids = np.fromiter(net, np.int32, len(net))
        ids = ids[await selected_pages(db, settings.report, Selection(host=host, owner=owner), ids)]
        counts = Counter(net[id].change for id in ids.tolist())
        if change:
            ids = ids[[net[id].change == change for id in ids.tolist()]]
        alias = await ranks.at(Array.ALIAS, ids, missing=-1)
        places = np.where(alias >= 0, alias, ids)
        order = np.lexsort((ids, -await ranks.at(PerRanking.RANK.of(DEFAULT), places)))
        order, rows = order[offset:][:limit], []
        for start in range(0, len(order), _BATCH):
            part = order[start : start + _BATCH]
            rows += await _rows(ranks, ids[part].tolist(), places[part].tolist(), net)
        begins = await events.begins_at(db)
    counts_in_order = {name: counts[name] for name in NET_CHANGES}
    return Recent(since, counts_in_order, rows, begins if begins > since else None)


async def _net_changes(db: Database, since: float) -> dict[int, _Net]:
    """A page's first event tells what it was, and its last what it is."""
    firsts: dict[int, Event] = {}
    lasts: dict[int, Event] = {}
    async for part in events.events_since(db, since, PAGE_CHANGES):
        for event in part:
            firsts.setdefault(event.url_id, event)
            lasts[event.url_id] = event
    net, were_listed = {}, []
    for id, first in firsts.items():
        if first.kind is not Kind.NEW:
            were_listed.append(id)
        elif lasts[id].kind in (Kind.NEW, Kind.EDITED):
            net[id] = _Net("new", first.at)
    for start in range(0, len(were_listed), _BATCH):
        ids = were_listed[start : start + _BATCH]
        rows, pages = await rows_by_id(db, ids), await documents_by_id(db, ids)
        for id in ids:
            page, last = pages.get(id, Document(id, noindex=1)), lasts[id]
            # One that moved may have died since, of which the log says nothing more.
            if why := why_unlisted(rows[id], indexable=not page.noindex):
                net[id] = _Net(_NAMES[DEPARTURES[why]], last.at, why)
            elif _is_edited(firsts[id], last, page):
                net[id] = _Net("edited", last.at)
    return net


def _is_edited(first: Event, last: Event, page: Document) -> bool:
    """An edit that was taken back is none, nor is a page that came back as it was."""
    if first.detail is None or page.content_hash is None:
        return Kind.EDITED in (first.kind, last.kind)
    return first.detail != page.content_hash


async def _rows(
    ranks: Generation, ids: list[int], places: list[int], net: Mapping[int, _Net]
) -> list[ChangeRow]:
    urls, titles = await urls_by_id(ranks.db, {*ids, *places}), await titles_of(ranks.db, ids)
    return [
        ChangeRow(
            url=urls[id],
            change=net[id].change,
            at=net[id].at,
            rank=standing.rank,
            score=standing.score,
            title=titles.get(id),
            why=net[id].why,
            moved_to=urls[place] if net[id].change == "moved" and place != id else None,
        )
        for id, place, standing in zip(ids, places, await standings(ranks, places), strict=True)
    ]


def _minute(at: float) -> str:
    return f"{timestamp(at)[:16].replace('T', ' ')} UTC"
