"""Rank summed by host and by directory, and the links between hosts. This reads every URL."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontrank.crawler.urls import directory_of
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage.database import Database
from frontrank.storage.hosts import host_names
from frontrank.storage.ranks.flows import Shares, links_from
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.records import State

_URLS_AT_ONCE = 1000  # Other queries get their turn in between.
_PAGES_AT_ONCE = 8192
_IN_GRAPH = "SELECT id, url, host_id, state FROM urls WHERE id >= ? AND id < ? AND dropped = 0"


@dataclass(slots=True)
class Total:
    name: str
    host: str
    rank: float = 0.0
    urls: int = 0
    fetched: int = 0
    in_scope: bool = False
    best_url: str = ""
    best_rank: float = -1.0

    def add(self, url: str, state: str, rank: float) -> None:
        self.rank += rank
        self.urls += 1
        if state == State.FETCHED:
            self.fetched += 1
        self.in_scope |= state != State.EXTERNAL
        if rank > self.best_rank:
            self.best_url, self.best_rank = url, rank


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


async def totals(db: Database, ranking: str, fits: Callable[[str], bool] = bool) -> Totals:
    """Sum the ranks of the URLs that `fits` accepts, and the flows between their hosts."""
    async with db.snapshot():
        ranks = await published(db)
        check_ranking(ranks, ranking)
        scores, names = await ranks.read(PerRanking.RANK.of(ranking)), await host_names(db)
        numbers = {name: n for n, name in enumerate(names)}  # http and https are one host.
        host_of = np.full(len(scores), -1, np.int64)
        hosts: dict[str, Total] = {}
        directories: dict[str, Total] = {}
        for start in range(0, len(scores), _URLS_AT_ONCE):
            stop = min(start + _URLS_AT_ONCE, len(scores))
            for id, url, host_id, state in await db.fetch(_IN_GRAPH, start, stop):
                if not fits(url):
                    continue
                host, rank = names[host_id], float(scores[id])
                host_of[id] = numbers[host]
                hosts.setdefault(host, Total(host, host)).add(url, state, rank)
                if state != State.EXTERNAL:
                    name = directory_of(url)
                    directories.setdefault(name, Total(name, host)).add(url, state, rank)
        links = await _host_links(ranks, ranking, scores, host_of, names)
    return Totals(_best_first(hosts), _best_first(directories), links)


def _best_first(groups: dict[str, Total]) -> list[Total]:
    return sorted(groups.values(), key=lambda total: -total.rank)


async def _host_links(
    ranks: Generation,
    ranking: str,
    scores: NDArray[Any],
    host_of: NDArray[np.int64],
    names: list[str],
) -> list[HostLink]:
    # A pair of hosts is one number: source * len(names) + target.
    links, flows = defaultdict[int, int](int), defaultdict[int, float](float)

    def add(pages: range, outgoing: list[Shares]) -> None:
        sources = np.repeat(pages, [len(own.nodes) for own in outgoing])
        passed = scores[sources] * np.concatenate([own.shares for own in outgoing])
        from_host = host_of[sources]
        to_host = host_of[np.concatenate([own.nodes for own in outgoing])]
        crossing = (from_host != to_host) & (from_host >= 0) & (to_host >= 0)
        pairs, which = np.unique((from_host * len(names) + to_host)[crossing], return_inverse=True)
        counts, sums = np.bincount(which), np.bincount(which, passed[crossing])
        for pair, count, flow in zip(pairs.tolist(), counts.tolist(), sums.tolist(), strict=True):
            links[pair] += count
            flows[pair] += flow

    for first in range(0, len(scores), _PAGES_AT_ONCE):
        pages = range(first, min(first + _PAGES_AT_ONCE, len(scores)))
        await asyncio.to_thread(add, pages, await links_from(ranks, ranking, pages))
    return [
        HostLink(names[pair // len(names)], names[pair % len(names)], links[pair], flows[pair])
        for pair in sorted(flows, key=lambda pair: -flows[pair])
    ]
