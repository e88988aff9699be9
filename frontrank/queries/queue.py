"""What will be fetched next, and where any URL stands in the queue."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from frontrank.common.dates import parse_until
from frontrank.common.errors import UsageError
from frontrank.common.text import counted, percent
from frontrank.config.crawl import Revisit
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import Planner
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.frontier.queue import is_turn_of_a_revisit, new_before
from frontrank.crawler.urls import meanings_of
from frontrank.queries.params import Date, Flag, Host, Params
from frontrank.queries.ranks import host_filter, standings
from frontrank.queries.visits import Kind, NextVisit, next_visits
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.database import Database
from frontrank.storage.hosts import hosts_by_id
from frontrank.storage.meta import Meta, get_meta
from frontrank.storage.plan.queue import asked_for, queued_among, queued_by_host
from frontrank.storage.plan.revisits import PlanAt, Revisits
from frontrank.storage.ranks.generations import Array, Head, latest
from frontrank.storage.records import State, UrlRow
from frontrank.storage.urls import ids_in, rows_by_id, rows_by_url

_BATCH = 400


class NextParams(Params):
    host: Host = None
    revisit: Revisit | None = Field(
        None, description="Add the retries and revisits that `crawl --revisit` would make."
    )
    at: Annotated[Date | None, Flag(metavar="WHEN")] = Field(
        None, description="Plan for a run at 22:00, in 8h, or on 2026-03-01."
    )

    def start(self, revisit: Revisit | None) -> float | None:
        """Return `at` as Unix time."""
        if self.at is not None and revisit is None:
            raise UsageError(
                "only revisits depend on the time. Ask for them too, with `due` or `all`."
            )
        return None if self.at is None else parse_until(self.at)


@dataclass(frozen=True)
class NextRow:
    place: int  # In this list.
    url: str
    priority: float | None  # Among new URLs, or among the others. None if it was found just now.
    why: str
    kind: Kind
    due_at: float | None  # None if it is new, or has been asked for.
    chance_changed: float | None  # Since it last worked. None if it never has.
    boost: float
    paused: bool  # A pause, of its host or of the whole crawl, holds it back.
    hint: str | None  # The URL of the sitemap, feed or page that has announced a change.


@dataclass(frozen=True)
class Plan:
    rows: list[NextRow]
    total: int  # The length of the whole list. The other fields are set if it has revisits.
    requests: int = 0  # Those within the budget, or else these rows and any before them.
    freshness: float | None = None
    freshness_after: float | None = None  # Once those requests are made.

    @property
    def what_it_buys(self) -> str | None:
        """A sentence on the freshness that those requests bring."""
        if not self.requests or self.freshness is None or self.freshness_after is None:
            return None
        before, after = percent(self.freshness), percent(self.freshness_after)
        verb = "keep" if before == after else "raise"
        change = f"at {before}" if before == after else f"from {before} to {after}"
        ending = "s" if self.requests == 1 else ""
        return f"{counted(self.requests, 'request')} {verb}{ending} freshness {change}."


@dataclass(frozen=True)
class PriorityRow:
    url: str  # As it was asked for.
    known: bool
    state: State | None = None
    rank: float | None = None
    priority: float | None = None
    place: int | None = None  # In `next` if it is new, and otherwise in `next --revisit all`.
    kind: Kind | None = None  # Of its next visit. None if there will be none.
    due_at: float | None = None
    chance_changed: float | None = None
    why: str | None = None
    hint: str | None = None
    leads_to: str | None = None  # The page that a redirect or a duplicate ends at.


async def plan(
    db: Database,
    settings: Settings,
    *,
    limit: int | None,
    offset: int = 0,
    host: str | None = None,
    revisit: Revisit | None = None,
    at: float | None = None,
    due_by: float | None = None,
    budget: int | None = None,
) -> Plan:
    """Return what `crawl` with this `revisit` would fetch, if it began `at` that time.

    First comes what people asked for. Then new URLs take turns with retries and revisits, each in
    order of priority. Without `revisit` only the new URLs are listed. With a `budget`, the list
    ends where that does, and `host` narrows what is left.
    """
    now, end = time.time() if at is None else at, None if limit is None else offset + limit
    async with db.snapshot():
        shown_hosts = await host_filter(db, host)
        hosts, length = (shown_hosts, end) if budget is None else (None, budget)
        planner, asked = await Planner.load(db, settings), await asked_for(db, hosts)
        ids = await _waiting(db, asked, hosts, length)
        total = len(asked) + await _count_new(db, asked, hosts)
        if revisit is None:
            return Plan(await _next_rows(db, planner, ids[offset:end], offset, None), total)
        planned = await planner.at(db, now)
        revisits = Revisits(math.inf if revisit == "all" else due_by or now)
        again = await planned.best(revisits, hosts, length)
        ids = [*asked, *_in_turns(ids[len(asked) :], again, settings.recrawl.share)][:length]
        requests, freshness = len(ids), await planned.freshness(ids) or (None, None)
        if budget is None:
            total += await planned.count(revisits, hosts)
        else:
            if shown_hosts is not None:
                by_id = await rows_by_id(db, ids)
                ids = [id for id in ids if by_id[id].host_id in shown_hosts]
            total = len(ids)
        rows = await _next_rows(db, planner, ids[offset:end], offset, planned)
    return Plan(rows, total, requests, *freshness)


async def priorities(
    db: Database, urls: Sequence[str], *, ranking: str = DEFAULT, settings: Settings | None = None
) -> list[PriorityRow]:
    """Return one row for each URL, in the order given. The crawl's rewrites are applied first."""
    settings = settings or Settings()
    async with db.snapshot():
        policy = (await UrlFilter.load(db, settings)).policy
        known = await find_rows(db, urls, policy.rewrite)
        rows = {row.id: row for row in known.values()}
        planner, ranks = await Planner.load(db, settings, policy), await latest(db, "ranks")
        planned = await planner.at(db, time.time())
        visits = await next_visits(db, planner, list(rows.values()), planned)
        places = await queue_places(db, list(rows.values()))
        places |= await _revisit_places(db, planned, visits, settings.recrawl.share)
        found = await standings(ranks, list(rows), ranking) if ranks else []
        chains = await follow_chains(db, rows, through=REDIRECTS_AND_DUPLICATES)
    rank_of = {id: each.rank for id, each in zip(rows, found, strict=False) if each.place}

    def row_for(url: str, row: UrlRow) -> PriorityRow:
        chain, fields = chains[row.id], visits[row.id]._asdict() if row.id in visits else {}
        fields["priority"], fields["place"] = places.get(row.id, (None, None))
        fields["leads_to"] = None if chain.end.id == row.id or chain.is_loop else chain.end.url
        return PriorityRow(url, True, row.state, rank_of.get(row.id), **fields)

    return [row_for(url, known[url]) if url in known else PriorityRow(url, False) for url in urls]


async def find_rows(
    db: Database, typed: Sequence[str], rewrite: Callable[[str], str] = str
) -> dict[str, UrlRow]:
    """Return the rows of URLs as people type them."""
    spellings = {}
    for text in typed:
        with suppress(UsageError):
            spellings[text] = [rewrite(url) for url in meanings_of(text)]
    rows = await rows_by_url(db, {url for urls in spellings.values() for url in urls})
    return {t: rows[url] for t, urls in spellings.items() for url in reversed(urls) if url in rows}


async def queue_places(db: Database, rows: Sequence[UrlRow]) -> dict[int, tuple[float, int]]:
    """Return the priority and place of the rows that are queued, and were at the last refresh."""
    ids = [row.id for row in rows if row.state is State.QUEUED]
    places: dict[int, tuple[float, int]] = {}
    if ids and (heads := await latest(db, "queue")):
        head_ids = await heads.read(Head.IDS)
        at = np.flatnonzero(np.isin(head_ids, ids))
        for n, priority in zip(at.tolist(), await heads.at(Head.PRIORITIES, at), strict=True):
            places[int(head_ids[n])] = float(priority), n + 1
    if (ids := [id for id in ids if id not in places]) and (ranks := await latest(db, "ranks")):
        behind = await ranks.at(Array.PRIORITY, ids), await ranks.at(Array.QUEUE_PLACE, ids)
        places |= {id: (float(p), int(n)) for id, p, n in zip(ids, *behind, strict=True) if n}
    return places


async def _waiting(
    db: Database, asked: list[int], host_ids: list[int] | None, wanted: int | None
) -> list[int]:
    """Return at least `wanted` ids: what was asked for, the heads of the queue, then the rest."""
    found = dict.fromkeys(asked)
    if heads := await latest(db, "queue"):
        ids = await heads.read(Head.IDS)
        if host_ids is not None:
            ids = ids[np.isin(await heads.read(Head.HOSTS), host_ids)]
        # Thousands at the head may have been fetched since the last refresh.
        for start in range(0, len(ids), _BATCH):
            part = ids[start : start + _BATCH].tolist()
            still_queued = await queued_among(db, part)
            found |= dict.fromkeys(id for id in part if id in still_queued)
            if wanted is not None and len(found) >= wanted:
                return list(found)
    queued = np.sort(np.array(await ids_in(db, State.QUEUED, host_ids), np.int64))
    if ranks := await latest(db, "ranks"):
        queued = queued[np.argsort(-await ranks.at(Array.PRIORITY, queued), kind="stable")]
    return list(found | dict.fromkeys(queued.tolist()))


async def _count_new(db: Database, asked: list[int], host_ids: list[int] | None) -> int:
    """Count the queued URLs that nobody has asked for."""
    counts = [n for id, _, n in await queued_by_host(db) if host_ids is None or id in host_ids]
    return sum(counts) - len(await queued_among(db, asked))


async def _revisit_places(
    db: Database, planned: PlanAt, visits: dict[int, NextVisit], share: float
) -> dict[int, tuple[float, int]]:
    """Return the priority of these retries and revisits, and their place in the whole plan."""
    values = {id: visit.priority for id, visit in visits.items() if visit.priority is not None}
    if not values:
        return {}
    asked = await asked_for(db, None)
    places = {id: place for place, id in enumerate(asked, 1) if id in values}
    new = await _count_new(db, asked, None)
    for id, ahead in (await planned.places(values, min(values.values()))).items():
        places[id] = len(asked) + min(new_before(ahead + 1, share), new) + ahead + 1
    return {id: (values[id], place) for id, place in places.items()}


def _in_turns(new: list[int], again: list[int], share: float) -> list[int]:
    """Merge the two lists as the frontier does."""
    new_left, again_left = deque(new), deque(again)
    merged: list[int] = []
    while new_left and again_left:
        lane = again_left if is_turn_of_a_revisit(len(merged), share) else new_left
        merged.append(lane.popleft())
    return [*merged, *new_left, *again_left]


async def _next_rows(
    db: Database, planner: Planner, ids: list[int], offset: int, planned: PlanAt | None
) -> list[NextRow]:
    by_id = await rows_by_id(db, ids)
    rows = [by_id[id] for id in ids]
    places, visits = await queue_places(db, rows), await next_visits(db, planner, rows, planned)
    hosts = await hosts_by_id(db, {row.host_id for row in rows})
    all_paused = await get_meta(db, Meta.PAUSED, False)
    listed = []
    for place, row in enumerate(rows, offset + 1):
        visit = visits[row.id]._asdict()
        if row.id in places:
            visit["priority"] = places[row.id][0]
        boost, paused = planner.boost(row.url), bool(all_paused or hosts[row.host_id].paused)
        listed.append(NextRow(place, row.url, boost=boost, paused=paused, **visit))
    return listed
