"""Rank summed by host and by directory, and the links between hosts. This reads every URL."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import DEFAULT
from frontrank.crawler.urls import directory_of
from frontrank.queries.links import flows_from
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database
from frontrank.storage.exporting import link_ends
from frontrank.storage.generations import Array, Generation, PerRanking
from frontrank.storage.hosts import host_names
from frontrank.storage.records import State

_URLS_AT_ONCE = 1000  # Other questions get their turn in between.
_LINKS_AT_ONCE = 1 << 18


@dataclass(slots=True)
class Total:
    name: str = ""
    rank: float = 0.0
    urls: int = 0
    fetched: int = 0
    in_scope: bool = False
    best_url: str = ""
    best_rank: float = -1.0


@dataclass(frozen=True)
class HostLink:
    source: str
    target: str
    links: int
    flow: float  # The rank that they pass on.


@dataclass(frozen=True)
class Totals:
    hosts: list[Total]
    directories: list[Total]  # In scope only.
    host_links: list[HostLink]  # Between different hosts, the greatest flow first.


async def totals(db: Database, ranking: str = DEFAULT) -> Totals:
    async with db.snapshot():
        ranks = await published(db)
        check_ranking(ranks, ranking)
        scores, names = await ranks.read(PerRanking.RANK.of(ranking)), await host_names(db)
        numbers = {name: n for n, name in enumerate(names)}  # http and https are one host.
        host_of = np.full(len(scores), -1, np.int64)
        hosts, directories = defaultdict[str, Total](Total), defaultdict[str, Total](Total)
        for start in range(0, len(scores), _URLS_AT_ONCE):
            ids = range(start, min(start + _URLS_AT_ONCE, len(scores)))
            for id, end in (await link_ends(db, ids)).items():
                host, rank = names[end.host_id], float(scores[id])
                host_of[id] = numbers[host]
                _count(hosts[host], end.url, end.state, rank)
                if end.state != State.EXTERNAL:
                    _count(directories[directory_of(end.url)], end.url, end.state, rank)
        links = await _host_links(ranks, scores, host_of, names)
    return Totals(_best_first(hosts), _best_first(directories), links)


def _count(total: Total, url: str, state: str, rank: float) -> None:
    total.rank += rank
    total.urls += 1
    total.fetched += state == State.FETCHED
    total.in_scope |= state != State.EXTERNAL
    if rank > total.best_rank:
        total.best_url, total.best_rank = url, rank


def _best_first(groups: dict[str, Total]) -> list[Total]:
    for name, total in groups.items():
        total.name = name
    return sorted(groups.values(), key=lambda total: -total.rank)


async def _host_links(
    ranks: Generation, scores: NDArray[Any], host_of: NDArray[np.int64], names: list[str]
) -> list[HostLink]:
    starts = await ranks.read(Array.BACKLINK_STARTS)
    per_link = await flows_from(ranks, scores, np.arange(len(scores), dtype=np.int32))
    links, flows = defaultdict[int, int](int), defaultdict[int, float](float)

    def add(first: int, sources: NDArray[Any]) -> None:
        targets = np.searchsorted(starts, np.arange(first, first + len(sources)), "right") - 1
        froms, tos = host_of[sources], host_of[targets]
        crossing = (froms != tos) & (froms >= 0) & (tos >= 0)
        pairs, which = np.unique((froms * len(names) + tos)[crossing], return_inverse=True)
        sums = np.bincount(which).tolist(), np.bincount(which, per_link[sources[crossing]]).tolist()
        for pair, count, flow in zip(pairs.tolist(), *sums, strict=True):
            links[pair] += count
            flows[pair] += flow

    for first in range(0, ranks.length(Array.BACKLINK_SOURCES), _LINKS_AT_ONCE):
        sources = await ranks.read(Array.BACKLINK_SOURCES, first, first + _LINKS_AT_ONCE)
        await asyncio.to_thread(add, first, sources)
    return [
        HostLink(names[pair // len(names)], names[pair % len(names)], links[pair], flows[pair])
        for pair in sorted(flows, key=lambda pair: -flows[pair])
    ]
