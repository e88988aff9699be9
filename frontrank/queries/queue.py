"""What will be fetched next, and where any URL stands in the queue."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from frontrank.config.crawl import Revisit
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner, Schedule
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.frontier.queue import Turns
from frontrank.crawler.lifecycle.revisits import urgency, usual_interval
from frontrank.crawler.urls import meanings_of
from frontrank.queries.ranks import host_filter, standings
from frontrank.queries.visits import Kind, next_visits
from frontrank.storage.database import Database
from frontrank.storage.generations import latest
from frontrank.storage.hosts import hosts_by_id
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.queue import asked_for, queued_among
from frontrank.storage.records import ASKED_FOR, State, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id, rows_by_url

_BATCH = 400


@dataclass(frozen=True)
class NextRow:
    place: int  # In this list.
    url: str
    priority: float | None  # Of a new URL. None if it was found since the last refresh.
    why: str
    kind: Kind
    due_at: float | None  # None if it is new, or has been asked for.
    chance_changed: float | None  # Since it last worked. None if it never has.
    boost: float
    paused: bool  # A pause, of its host or of the whole crawl, holds it back.


@dataclass(frozen=True)
class Plan:
    rows: list[NextRow]
    total: int | None  # All that wait, if revisits were asked for, as are the next two.
    freshness: float | None = None
    freshness_after: float | None = None  # Once these rows, and any before them, are fetched.


@dataclass(frozen=True)
class PriorityRow:
    url: str  # As it was asked for.
    known: bool
    state: State | None = None
    rank: float | None = None
    priority: float | None = None
    place: int | None = None  # In the whole queue, at its last refresh.
    kind: Kind | None = None  # Of its next visit. None if there will be none.
    due_at: float | None = None
    chance_changed: float | None = None
    why: str | None = None


async def plan(
    db: Database,
    settings: Settings,
    *,
    limit: int | None,
    offset: int = 0,
    host: str | None = None,
    revisit: Revisit | None = None,
    at: float | None = None,
) -> Plan:
    """What `crawl` with this `revisit` would fetch, if it began `at` that time.

    First comes what people asked for. Then new URLs, by priority, take turns with retries and
    revisits, by urgency. Without `revisit` only the new URLs are listed.
    """
    now = time.time() if at is None else at
    async with db.snapshot():
        wanted, host_ids = None if limit is None else offset + limit, await host_filter(db, host)
        planner, asked = await Planner.load(db, settings), await asked_for(db, host_ids)
        ids = await _waiting(db, asked, host_ids, wanted)
        if revisit is None:
            return Plan(await _next_rows(db, planner, ids[offset:wanted], offset, now), None)
        schedule = await planner.schedule(db, now)
        again = _most_urgent(schedule, settings, host_ids, now, everything=revisit == "all")
        total = len({*asked, *await ids_in(db, State.QUEUED, host_ids)}) + len(again)
        in_turns = _in_turns(ids[len(asked) :], again[:wanted], settings.recrawl.share)
        ids = [*asked, *in_turns][:wanted]
        rows = await _next_rows(db, planner, ids[offset:], offset, now)
    after = schedule.freshness(np.isin(schedule.records["id"], ids))
    return Plan(rows, total, schedule.freshness(), after)


async def priorities(
    db: Database, urls: Sequence[str], *, ranking: str = DEFAULT, settings: Settings | None = None
) -> list[PriorityRow]:
    """One row for each URL, in the order given."""
    async with db.snapshot():
        known = await find_rows(db, urls)
        rows = list(known.values())
        places, ranks = await queue_places(db, rows), await latest(db, "ranks")
        found = await standings(ranks, [row.id for row in rows], ranking) if ranks else []
        visits = await next_visits(db, await Planner.load(db, settings or Settings()), rows)
    rank_of = {row.id: s.rank for row, s in zip(rows, found, strict=False) if s.place}
    return [
        PriorityRow(
            url,
            True,
            row.state,
            rank_of.get(row.id),
            *places.get(row.id, (None, None)),
            *visits.get(row.id, ()),
        )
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


async def _waiting(
    db: Database, asked: list[int], host_ids: list[int] | None, wanted: int | None
) -> list[int]:
    """At least `wanted` ids, from ever staler lists: what was asked for, the heads, the rest."""
    found = dict.fromkeys(asked)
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


def _most_urgent(
    schedule: Schedule,
    settings: Settings,
    host_ids: list[int] | None,
    now: float,
    *,
    everything: bool,
) -> list[int]:
    records, due_at = schedule.records, schedule.due_at
    is_wanted = (due_at != ASKED_FOR) & ((due_at <= now) | everything)
    if host_ids is not None:
        is_wanted &= np.isin(records["host_id"], host_ids)
    least = records["is_broken"] * usual_interval(settings.recrawl)
    urgencies = urgency(now, records["visited_at"], due_at, least)[is_wanted]
    return list(records["id"][is_wanted][np.argsort(-urgencies, kind="stable")].tolist())


def _in_turns(new: list[int], again: list[int], share: float) -> list[int]:
    lanes, turns, merged = (deque(new), deque(again)), Turns(), []
    while all(lanes):
        merged.append(lanes[turns.is_for_a_revisit(share)].popleft())
        turns.advance(share)
    return [*merged, *lanes[0], *lanes[1]]


async def _next_rows(
    db: Database, planner: Planner, ids: list[int], offset: int, now: float
) -> list[NextRow]:
    by_id = await rows_by_id(db, ids)
    rows = [by_id[id] for id in ids]
    places, visits = await queue_places(db, rows), await next_visits(db, planner, rows, now)
    hosts = await hosts_by_id(db, {row.host_id for row in rows})
    all_paused = await get_meta(db, Meta.PAUSED, False)
    return [
        NextRow(
            place,
            row.url,
            places.get(row.id, (None,))[0],
            (visit := visits[row.id]).why,
            visit.kind,
            visit.due_at,
            visit.chance_changed,
            planner.boost(row.url),
            bool(all_paused or hosts[row.host_id].paused),
        )
        for place, row in enumerate(rows, offset + 1)
    ]
