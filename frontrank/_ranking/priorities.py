"""The order of the queue, worked out over the whole graph."""

import asyncio
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from config.ranking import NamedRanking, all_rankings
from config.settings import Settings
from frontrank._ranking.mirror import Mirror
from frontrank._ranking.publish import publishable
from ranker.coverage import Coverage
from ranker.errors import RankError
from ranker.graph import Floats, Ids, Integers, offsets
from ranker.growing import appended
from ranker.incremental import IncrementalRank
from ranker.live import LiveGraph
from storage.database import Database
from storage.generations import Draft
from storage.records import Entry, State
from storage.traps import all_traps, parked_urls
from storage.urls import all_rows

_TOLERANCE = 1e-3  # Plenty to put a queue in order.
_HEADS_IN_ALL, _SMALLEST_HEAD = 50_000, 100
_MANY_URLS = 3_000_000
_PRIORITY = "the queue"


class Priorities:
    def __init__(self, settings: Settings, boost: Callable[[str], float]) -> None:
        self.mirror = Mirror(settings.rank, self)
        self.latest: NDArray[np.float32] = np.zeros(0, np.float32)  # By id, boosts included.
        self._settings, self._boost = settings, boost
        self._boosts: NDArray[np.float32] = np.zeros(0, np.float32)  # Up to the last that is not 1.
        self._cash: Floats = np.zeros(0)
        self._alpha = settings.priority.alpha
        self._start_solvers()

    def make_room(self) -> None:
        """On a large graph, free the solvers' memory. The next update then starts from scratch."""
        if self.mirror.live.size > _MANY_URLS:
            self._start_solvers()

    def _start_solvers(self) -> None:
        priority, live = self._settings.priority, self.mirror.live
        self._incremental = IncrementalRank(
            live,
            alpha=self._alpha,
            teleport=priority.teleport,
            penalty="none" if priority.penalty == "none" else "jump",
        )
        self._coverage = Coverage(live, alpha=self._alpha)

    def found(self, urls: Sequence[str]) -> None:
        self._note_boosts(self.mirror.live.size - len(urls), urls)
        if self._settings.crawl.order == "opic":
            is_entry = self.mirror.entries[len(self._cash) :] > 0
            self._cash = appended(self._cash, is_entry.astype(np.float64))

    def linked(self, pages: Ids, lengths: Integers, targets: Ids) -> None:
        """OPIC: a page that is fetched hands its cash on, in equal parts."""
        if self._settings.crawl.order == "opic":
            for page, links in zip(pages, np.split(targets, offsets(lengths)[1:-1]), strict=True):
                heir = self.mirror.targets[page : page + 1]
                heirs = links if heir[0] < 0 else heir
                if len(heirs):
                    self._cash[heirs] += self._cash[page] / len(heirs)
                    self._cash[page] = 0

    async def reboost(self, db: Database, boost: Callable[[str], float]) -> None:
        self._boost, self._boosts = boost, np.zeros(0, np.float32)
        async for rows in all_rows(db):
            urls = [row.url for row in rows if row.id < self.mirror.live.size]
            self._note_boosts(rows[0].id, urls)

    def _note_boosts(self, first_id: int, urls: Sequence[str]) -> None:
        boosts = np.fromiter(map(self._boost, urls), np.float32)
        if (boosts != 1).any():
            ones = np.ones(first_id - len(self._boosts), np.float32)
            self._boosts = appended(self._boosts, np.concatenate([ones, boosts]))

    async def coverage(self, db: Database) -> float:
        mirror = self.mirror
        fetched, pending = mirror.is_in(State.FETCHED), mirror.is_in(State.QUEUED, State.FAILED)
        for trap in await all_traps(db):
            pending[[id for id, _ in await parked_urls(db, trap) if id < len(pending)]] = True
        return await asyncio.to_thread(self._coverage.update, mirror.entry_points, fetched, pending)

    async def publish(self, db: Database, coverage: float | None) -> None:
        """Publish the head of each host's queue, best first."""
        mirror = self.mirror
        scores, host_share = await self._scores(db)
        queued = np.flatnonzero(mirror.is_in(State.QUEUED)).astype(np.int32)
        if len(host_share) and self._settings.priority.teleport == "balanced":
            weights = _host_weights(mirror.live, queued)
            scores *= weights[mirror.live.hosts]
            host_share = host_share * weights
        self.latest = scores.astype(np.float32)
        self.latest[: len(self._boosts)] *= self._boosts
        heads = _heads(queued, self.latest, mirror.live.hosts)
        draft = Draft(db, "queue")
        await draft.add("ids", heads)
        await draft.add("scores", scores[heads])
        await draft.add("priorities", self.latest[heads])
        await draft.add("hosts", mirror.live.hosts[heads])
        await draft.add("host_share", host_share)
        await draft.release(
            {"order": self._settings.crawl.order, "coverage": coverage, **mirror.cursor._asdict()}
        )

    async def _scores(self, db: Database) -> tuple[Floats, Floats]:
        """Each URL's score, and the teleport share that one more page of each host would get."""
        live, no_share = self.mirror.live, np.zeros(0)
        match self._settings.crawl.order:
            case "bfs":
                return 1 / np.arange(1, live.size + 1, dtype=np.float64), no_share
            case "indegree":
                in_links = np.bincount(live.snapshot().indices, minlength=live.size)
                return in_links.astype(np.float64), no_share
            case "opic":
                return self._cash, no_share
        entries = self.mirror.entry_points
        if self._settings.priority.teleport == "seeds":
            entries = entries[self.mirror.entries[entries] & (Entry.SEED | Entry.ADDED) > 0]
        update = await asyncio.to_thread(self._incremental.update, entries, _TOLERANCE)
        if (scores := await self._solved_afresh(db)) is None:
            return update.scores, update.host_share
        if self._settings.priority.ranking:
            # A trace of the general rank keeps order among the URLs that the topic never reaches.
            return np.maximum(scores, 0) + 1e-6 * update.scores, no_share
        unlinked = entries[scores[entries] == 0]
        scores[unlinked] = update.scores[unlinked]
        return scores, update.host_share

    async def _solved_afresh(self, db: Database) -> Floats | None:
        """For a named ranking, or a penalty that cannot be kept up incrementally."""
        settings, priority = self._settings, self._settings.priority
        if priority.ranking is None and priority.penalty in ("jump", "none"):
            return None
        rankings = all_rankings(settings.rank, settings.rankings)
        rankings[_PRIORITY] = NamedRanking(
            alpha=self._alpha,
            teleport=priority.teleport,
            penalty=priority.penalty,
            tolerance=_TOLERANCE,
        )
        web = await self.mirror.labelled(db)
        try:
            name = priority.ranking or _PRIORITY
            return (await asyncio.to_thread(publishable, web, name, rankings)).scores
        except RankError:  # None of the topic's seeds has been found yet.
            return None


def _host_weights(live: LiveGraph, queued: Ids) -> Floats:
    """The cube root of each host's known size, over the largest.

    `balanced` gives all hosts the same, but a large host ends up with more of the rank. Weights
    near the size itself would let the first large host swallow the crawl: docs/crawl-order.md.
    """
    crawled = live.rows.pages_per_host
    sizes = crawled + np.bincount(live.hosts[queued], minlength=live.host_count)
    # A host that has shown no links yet may be the largest of all.
    return np.where(crawled > 0, np.cbrt(sizes / sizes.max(initial=1)), 1.0)


def _heads(queued: Ids, priorities: NDArray[np.float32], hosts: Ids) -> Ids:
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
