"""The order of the queue, worked out over the whole graph."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import NamedRanking, all_rankings
from frontrank.config.settings import Settings
from frontrank.crawler.frontier.orders import Scores, order_of
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Integers, offsets
from frontrank.ranker.graph.growing import appended
from frontrank.ranker.methods.coverage import Coverage
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import publishable
from frontrank.ranker.solvers.incremental import IncrementalRank
from frontrank.storage.database import Database
from frontrank.storage.learned_rules import affected_urls, parked_rules
from frontrank.storage.ranks.generations import Draft, Head
from frontrank.storage.records import Entry, State
from frontrank.storage.urls import all_rows

Boost = Callable[[str], float]
_TOLERANCE = 1e-3  # Plenty to put a queue in order.
_HEADS_IN_ALL, _SMALLEST_HEAD = 50_000, 100
_MANY_URLS = 3_000_000
_PRIORITY = "the queue"


class Priorities:
    """Scores the queued URLs in the configured order, by default their frontier rank.

    The engine reads the best URLs of each host from the store. This is the feedback from the ranks
    to the crawl.
    """

    def __init__(self, settings: Settings, boost: Boost | None) -> None:
        self.replica = GraphReplica(settings.rank, self)
        self.latest: NDArray[np.float32] = np.zeros(0, np.float32)  # By id, boosts included.
        self._settings, self._boost = settings, boost
        self._boosts: NDArray[np.float32] = np.zeros(0, np.float32)  # Up to the last that is not 1.
        self._order = order_of(settings)
        self._alpha = settings.priority.alpha
        self._start_solvers()

    def free_memory(self) -> None:
        """On a large graph, free the solvers' memory. The next update then starts from scratch."""
        if self.replica.live.size > _MANY_URLS:
            self._start_solvers()

    def _start_solvers(self) -> None:
        priority, live = self._settings.priority, self.replica.live
        self._incremental = IncrementalRank(
            live,
            alpha=self._alpha,
            teleport=priority.teleport,
            penalty="none" if priority.penalty == "none" else "jump",
        )
        self._coverage = Coverage(live, alpha=self._alpha)

    def found(self, urls: Sequence[str]) -> None:
        self._note_boosts(self.replica.live.size - len(urls), urls)
        self._order.found(self.replica.entries[self.replica.live.size - len(urls) :] > 0)

    def linked(self, pages: Ids, lengths: Integers, targets: Ids) -> None:
        def onward() -> Iterator[Ids]:
            for page, links in zip(pages, np.split(targets, offsets(lengths)[1:-1]), strict=True):
                target = self.replica.targets[page : page + 1]
                yield links if target[0] < 0 else target

        self._order.visited(pages, onward())

    async def reboost(self, db: Database, boost: Boost) -> None:
        """Apply a new boost function to every known URL."""
        self._boost, self._boosts = boost, np.zeros(0, np.float32)
        async for rows in all_rows(db):
            urls = [row.url for row in rows if row.id < self.replica.live.size]
            self._note_boosts(rows[0].id, urls)

    def _note_boosts(self, first_id: int, urls: Sequence[str]) -> None:
        if self._boost is None:
            return
        boosts = np.fromiter(map(self._boost, urls), np.float32)
        if (boosts != 1).any():
            ones = np.ones(first_id - len(self._boosts), np.float32)
            self._boosts = appended(self._boosts, np.concatenate([ones, boosts]))

    async def coverage(self, db: Database) -> float:
        """Return the lower bound on the fetched share of all seed-based rank."""
        replica = self.replica
        fetched, pending = replica.is_in(State.FETCHED), replica.is_in(State.QUEUED, State.FAILED)
        parked = await affected_urls(db, await parked_rules(db))
        pending[[id for id in parked if id < len(pending)]] = True
        return await asyncio.to_thread(
            self._coverage.update, replica.entry_points, fetched, pending
        )

    async def publish(self, db: Database, coverage: float | None) -> None:
        """Publish the head of each host's queue, best first."""
        replica = self.replica
        queued = np.flatnonzero(replica.is_in(State.QUEUED)).astype(np.int32)
        priority = self._settings.priority
        is_incremental = priority.ranking is None and priority.penalty in ("jump", "none")
        web = None if is_incremental else await replica.labelled(db)
        known = _CrawlSoFar(self._settings, replica, web, queued, self._incremental)
        scores, host_share = await asyncio.to_thread(self._order.scores, known)
        self.latest = scores.astype(np.float32)
        self.latest[: len(self._boosts)] *= self._boosts
        heads = _heads(queued, self.latest, replica.live.hosts)
        draft = Draft(db, "queue")
        await draft.add(Head.IDS, heads)
        await draft.add(Head.SCORES, scores[heads])
        await draft.add(Head.PRIORITIES, self.latest[heads])
        await draft.add(Head.HOSTS, replica.live.hosts[heads])
        await draft.add(Head.HOST_SHARE, host_share)
        await draft.release(
            {
                "order": self._settings.crawl.order,
                "coverage": coverage,
                "visited": replica.visited,
                "seq": replica.cursor.seq,
                "size": replica.cursor.size,
            }
        )


@dataclass(frozen=True)
class _CrawlSoFar:
    """What an order of the queue may ask about the crawl."""

    settings: Settings
    replica: GraphReplica
    web: LabelledGraph | None  # Only if the priorities must be solved afresh.
    queued: Ids
    solver: IncrementalRank

    @property
    def size(self) -> int:
        return self.replica.live.size

    @property
    def hosts(self) -> Ids:
        return self.replica.live.hosts

    @property
    def is_balanced(self) -> bool:
        return self.settings.priority.teleport == "balanced"

    def in_degrees(self) -> Floats:
        return np.bincount(self.replica.live.snapshot().indices, minlength=self.size).astype(float)

    def host_sizes(self) -> tuple[Floats, Floats]:
        live = self.replica.live
        queued = np.bincount(live.hosts[self.queued], minlength=live.host_count)
        return live.rows.pages_per_host.astype(float), queued.astype(float)

    def frontier_rank(self) -> Scores:
        """Return each URL's frontier rank, updated incrementally where the settings allow that."""
        priority, entries = self.settings.priority, self.replica.entry_points
        if priority.teleport == "seeds":
            entries = entries[self.replica.entries[entries] & (Entry.SEED | Entry.ADDED) > 0]
        update = self.solver.update(entries, _TOLERANCE)
        if (scores := self._solved_afresh()) is None:
            return Scores(update.scores, update.host_share)
        if priority.ranking:
            # A trace of the general rank keeps order among the URLs that the topic never reaches.
            return Scores(np.maximum(scores, 0) + 1e-6 * update.scores)
        unlinked = entries[scores[entries] == 0]
        scores[unlinked] = update.scores[unlinked]
        return Scores(scores, update.host_share)

    def _solved_afresh(self) -> Floats | None:
        """Solve from scratch, for a named ranking or a penalty that has no incremental form."""
        priority = self.settings.priority
        if self.web is None:
            return None
        rankings = all_rankings(self.settings.rank, self.settings.rankings)
        rankings[_PRIORITY] = NamedRanking(
            alpha=priority.alpha,
            teleport=priority.teleport,
            penalty=priority.penalty,
            tolerance=_TOLERANCE,
        )
        try:
            return publishable(self.web, priority.ranking or _PRIORITY, rankings).scores
        except RankError:  # None of the topic's seeds has been found yet.
            return None


def _heads(queued: Ids, priorities: NDArray[np.float32], hosts: Ids) -> Ids:
    """Return the best queued URLs of each host, best first, up to about 50,000 in all."""
    if len(queued) > _HEADS_IN_ALL:
        lengths = np.bincount(hosts[queued])
        most = max(_HEADS_IN_ALL // int(np.count_nonzero(lengths)), _SMALLEST_HEAD)
        # NumPy sorts 16-bit keys by radix, many times quicker.
        keys = hosts[queued].astype(np.min_scalar_type(len(lengths)))
        by_host = np.split(queued[np.argsort(keys, kind="stable")], offsets(lengths)[1:-1])
        best = [
            ids if len(ids) <= most else ids[np.argpartition(-priorities[ids], most)[:most]]
            for ids in by_host
        ]
        queued = np.sort(np.concatenate(best))
    return queued[np.argsort(-priorities[queued], kind="stable")]
