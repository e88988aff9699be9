"""The order of the queue, worked out over the whole graph."""

import asyncio

import numpy as np

from frontrank.config.ranking import NamedRanking, all_rankings
from frontrank.config.settings import Settings
from frontrank.crawler.engine.plan.planner import booster, stored_boosts
from frontrank.crawler.policy.policy import Policy
from frontrank.ranker.daemon.replica import GraphReplica
from frontrank.ranker.errors import RankError
from frontrank.ranker.graph.compact import Floats, Ids, Integers, Singles, offsets
from frontrank.ranker.graph.live import DROPPED
from frontrank.ranker.graph.rows import appended
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.rankings.scores import publishable
from frontrank.ranker.solvers.incremental import Coverage, IncrementalRank
from frontrank.storage.database import Database
from frontrank.storage.learned_rules import affected_urls, parked_rules
from frontrank.storage.ranks.generations import Draft, Head
from frontrank.storage.ranks.graph_changes import found_between
from frontrank.storage.records import Entry, State

_TOLERANCE = 1e-3  # Plenty to put a queue in order.
_HEADS_IN_ALL, _SMALLEST_HEAD = 50_000, 100
_MANY_URLS = 3_000_000
_PRIORITY = "the queue"
_NO_SHARES: Floats = np.zeros(0)


class Priorities:
    """Scores the queued URLs in the configured order, by default their frontier rank.

    The engine reads the best URLs of each host from the store. This is the feedback from the ranks
    to the crawl.
    """

    def __init__(self, settings: Settings) -> None:
        on_visits = self._pass_cash_on if settings.crawl.order == "opic" else None
        self.replica = GraphReplica(settings.rank, on_visits)
        self.latest: Singles = np.zeros(0, np.float32)  # By id, boosts included.
        self._settings, self._policy = settings, Policy(settings)
        self._boosts: dict[str, float] = {}  # Those of `frontrank boost`, by pattern.
        self._factors: Singles = np.zeros(0, np.float32)  # Of all boosts and rules, by id.
        self._cash: Floats = np.zeros(0)
        self._start_solvers()

    def free_memory(self) -> None:
        """On a large graph, free the solvers' memory. The next update then starts from scratch."""
        if self.replica.live.size > _MANY_URLS:
            self._start_solvers()

    def _start_solvers(self) -> None:
        priority, live = self._settings.priority, self.replica.live
        jump = priority.penalty != "none"
        self._incremental = IncrementalRank(live, priority.alpha, priority.teleport, jump=jump)
        self._coverage = Coverage(live, alpha=priority.alpha)

    async def follow_boosts(self, db: Database) -> bool:
        """Read what `frontrank boost` has set, and return whether that has changed."""
        if (boosts := await stored_boosts(db)) == self._boosts:
            return False
        self._boosts, self._factors = boosts, np.zeros(0, np.float32)
        return True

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
        scores, host_share = await asyncio.to_thread(self._scores, web, queued)
        self.latest = scores.astype(np.float32)
        if self._boosts or any(rule.action == "boost" for rule in self._settings.rules):
            self.latest *= await self._boost_factors(db)
        heads = _heads(queued, self.latest, replica.live.hosts)
        draft = Draft(db, "queue")
        await draft.add(Head.IDS, heads)
        await draft.add(Head.SCORES, scores[heads])
        await draft.add(Head.PRIORITIES, self.latest[heads])
        await draft.add(Head.HOSTS, replica.live.hosts[heads])
        await draft.add(Head.HOST_SHARE, host_share)
        (seq, size), visited = replica.cursor, replica.visited
        await draft.release({"coverage": coverage, "visited": visited, "seq": seq, "size": size})

    async def _boost_factors(self, db: Database) -> Singles:
        """Return each URL's factor. Only those of new URLs are worked out."""
        boost = booster(self._policy, self._boosts)
        async for rows in found_between(db, len(self._factors), self.replica.live.size):
            self._factors = appended(self._factors, np.array([boost(row[-1]) for row in rows]))
        return self._factors

    def _scores(self, web: LabelledGraph | None, queued: Ids) -> tuple[Floats, Floats]:
        """Return each URL's score, and the teleport share that one more page of a host would get.

        `web` is given only if the frontier rank must be solved afresh.
        """
        live = self.replica.live
        match self._settings.crawl.order:
            case "bfs":
                return 1 / np.arange(1, live.size + 1), _NO_SHARES
            case "indegree":
                links = live.snapshot().indices
                return np.bincount(links, minlength=live.size).astype(np.float64), _NO_SHARES
            case "opic":
                return self._current_cash(), _NO_SHARES
        scores, host_share = self._frontier_rank(web)
        if self._settings.priority.teleport != "balanced" or not len(host_share):
            return scores, host_share
        crawled = np.bincount(live.hosts[live.links.lengths > 0], minlength=live.host_count)
        weights = host_weights(crawled, np.bincount(live.hosts[queued], minlength=live.host_count))
        scores *= weights[live.hosts]
        return scores, host_share * weights

    def _frontier_rank(self, web: LabelledGraph | None) -> tuple[Floats, Floats]:
        priority, entries = self._settings.priority, self.replica.entry_points
        if priority.teleport == "seeds":
            entries = entries[self.replica.entries[entries] & (Entry.SEED | Entry.ADDED) > 0]
        update = self._incremental.update(entries, _TOLERANCE)
        if web is None or (scores := self._solved_afresh(web)) is None:
            return update.scores, update.host_share
        if priority.ranking:
            # A trace of the general rank keeps order among the URLs that the topic never reaches.
            return np.maximum(scores, 0) + 1e-6 * update.scores, _NO_SHARES
        unlinked = entries[scores[entries] == 0]
        scores[unlinked] = update.scores[unlinked]
        return scores, update.host_share

    def _solved_afresh(self, web: LabelledGraph) -> Floats | None:
        """Solve from scratch, for a named ranking or a penalty that has no incremental form."""
        priority = self._settings.priority
        rankings = all_rankings(self._settings.rank, self._settings.rankings)
        options = priority.model_dump(include={"alpha", "teleport", "penalty"})
        rankings[_PRIORITY] = NamedRanking(**options, tolerance=_TOLERANCE)
        try:
            return publishable(web, priority.ranking or _PRIORITY, rankings).scores
        except RankError:  # None of the topic's seeds has been found yet.
            return None

    def _current_cash(self) -> Floats:
        """Return each URL's cash under OPIC. An entry point starts with one unit."""
        self._cash = appended(self._cash, self.replica.entries[len(self._cash) :] > 0)
        return self._cash

    def _pass_cash_on(self, pages: Ids, lengths: Integers, targets: Ids) -> None:
        """Hand all of each page's cash to its links (OPIC: Abiteboul, Preda and Cobena 2003)."""
        cash, aliases = self._current_cash(), self.replica.live.aliases
        for page, links in zip(pages, np.split(targets, offsets(lengths)[1:-1]), strict=True):
            onward = links if aliases[page] in (page, DROPPED) else aliases[[page]]
            if len(onward):
                cash[onward] += cash[page] / len(onward)
                cash[page] = 0


def host_weights(crawled: Integers, queued: Integers) -> Floats:
    """Return the cube root of each host's known size, over the largest.

    `balanced` gives all hosts the same, but a large host ends up with more of the rank. Weights
    near the size itself would let the first large host swallow the crawl.
    """
    sizes = crawled + queued
    # A host that has shown no links yet may be the largest of all.
    return np.where(crawled > 0, np.cbrt(sizes / sizes.max(initial=1)), 1.0)


def _heads(queued: Ids, priorities: Singles, hosts: Ids) -> Ids:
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
