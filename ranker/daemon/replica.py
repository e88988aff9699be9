"""A crawl's link graph in memory, which reads only what has changed since last time."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from frontrank.config.ranking import RankSettings
from frontrank.crawler.urls import directory_of
from frontrank.ranker.daemon.penalty_pages import is_penalty_page
from frontrank.ranker.graph.compact import Ids, Integers, Mask
from frontrank.ranker.graph.live import DROPPED, LiveGraph
from frontrank.ranker.graph.rows import Numbering, appended
from frontrank.ranker.rankings.labelled import ContentLinks, LabelledGraph, numbered
from frontrank.storage.content.documents import texts_of
from frontrank.storage.database import Database, Row
from frontrank.storage.hosts import host_names
from frontrank.storage.opening import open_store
from frontrank.storage.ranks import graph_changes
from frontrank.storage.records import HELD_BACK, WITH_LINKS, Entry, State
from frontrank.storage.urls import all_urls, ids_of
from frontrank.storage.usage import (
    Usage,
    count_found_visits,
    read_usage,
    usage_state,
    without_assets,
)

Result = TypeVar("Result")
OnVisits = Callable[[Ids, Integers, Ids], None]
"""Is given pages in the order of their visits, and their links as `LiveGraph.set_links` is."""
_CODES = {state.value: code for code, state in enumerate(State)}
_FAR_BEHIND = 20_000  # URLs.


class GraphReplica:
    def __init__(self, rank: RankSettings, on_visits: OnVisits | None = None) -> None:
        self.live = LiveGraph(keep_self_links=rank.keep_self_links)
        self.cursor = graph_changes.Cursor()
        self.states: NDArray[np.uint8] = np.zeros(0, np.uint8)
        self.entries: NDArray[np.uint8] = np.zeros(0, np.uint8)
        self.changes = 0  # How many rows have come or changed, if only in their text.
        self.version = 0  # Grows only when something that the replica holds changes.
        self.usage_version = 0
        self.state_changes = 0  # How many times a URL has gone to another state.
        self._is_penalty = cache(partial(is_penalty_page, rank=rank))
        self._on_visits = on_visits
        self._directories: Ids = np.zeros(0, np.int32)
        self._directory_numbers = Numbering()
        self._usage: tuple[int, Usage] | None = None  # With its version.

    def is_in(self, *states: State) -> Mask:
        return np.array([state in states for state in State])[self.states]

    @property
    def visited(self) -> int:
        return self.live.size - int(np.count_nonzero(self.is_in(State.QUEUED, *HELD_BACK)))

    @property
    def entry_points(self) -> Integers:
        return np.flatnonzero(self.entries & ~np.uint8(Entry.IMAGE))

    async def follow(self, db: Database) -> None:
        """Read all that has changed in the store since the last call.

        When we are far behind, most is read outside a snapshot, since a long one makes the WAL
        grow. Rows that change meanwhile move on in the feed, where the second reading finds them.
        """
        if (end := await graph_changes.current_cursor(db)).size - self.cursor.size > _FAR_BEHIND:
            await self._read_until(db, end)
        async with db.snapshot():
            await self._read_until(db, await graph_changes.current_cursor(db))

    async def follow_usage(self, db: Database) -> None:
        """Count new visits from an access log as a change, since they do not tick the clock."""
        if (version := (await usage_state(db)).version) != self.usage_version:
            self.usage_version = version
            self.changes += 1
            self.version += 1

    async def _read_until(self, db: Database, end: graph_changes.Cursor) -> None:
        if end != self.cursor:
            async for rows in graph_changes.found_between(db, self.live.size, end.size):
                self._add(rows)
            async for rows in graph_changes.changed_between(db, self.cursor, end):
                self._change(rows)
            self.cursor = end

    async def labelled(self, db: Database) -> LabelledGraph:
        """Return the graph until the next `follow`.

        URLs and texts stay in the store until asked for.
        """
        size, graph = self.live.size, replace(self.live.snapshot(), directories=self._directories)
        hosts, names = numbered(await host_names(db))
        if len(names) < len(hosts):  # The store numbers a host's http and https apart.
            graph = replace(graph, hosts=hosts[graph.hosts])
        return LabelledGraph(
            graph,
            labels=cache(lambda: _query(db, lambda other: all_urls(other, size))),
            host_names=names,
            present=self.live.canonical,
            seeds=np.flatnonzero(self.entries & np.uint8(Entry.SEED)).tolist(),
            alias=self.live.resolved,
            find=lambda urls: {
                url: id for url, id in _query(db, lambda o: ids_of(o, urls)).items() if id < size
            },
            texts=lambda ids: _query(db, lambda other: texts_of(other, map(int, ids))),
            content_links=cache(lambda: _query(db, _read_content_links)),
            usage=lambda: _query(db, self._page_visits),
        )

    async def _page_visits(self, db: Database) -> Usage:
        """Return the visits to pages. They are read again only if the store has more of them."""
        version = (await usage_state(db)).version + await count_found_visits(db)
        if self._usage is None or self._usage[0] != version:
            self._usage = version, await read_usage(db)
        return await without_assets(db, self._usage[1])

    def _add(self, rows: Sequence[Row]) -> None:
        ids, states, dropped, entries, hosts, is_root, urls = zip(*rows, strict=True)
        hashes = np.fromiter(map(hash, map(directory_of, urls)), np.int64)
        self.live.add_nodes(hosts, is_root)
        self._directories = appended(self._directories, self._directory_numbers.numbers(hashes))
        self.states = appended(self.states, np.array([_CODES[s] for s in states], np.uint8))
        self.entries = appended(self.entries, np.array(entries, np.uint8))
        out = np.array(ids)[np.flatnonzero(dropped)]
        self.live.set_status(out, np.full(len(out), DROPPED), np.zeros(len(out), np.bool_))
        self.changes += len(ids)
        self.version += 1

    def _change(self, rows: Sequence[Row]) -> None:
        row_ids, states, statuses, dropped, entries, targets, links, _ = zip(*rows, strict=True)
        ids = np.array(row_ids, np.int32)
        self.changes += len(ids)
        before = self._facts(ids)
        self.states[ids] = [_CODES[state] for state in states]
        self.entries[ids] = entries
        alias = np.array(
            [id if to is None else to for id, to in zip(row_ids, targets, strict=True)]
        )
        alias[np.flatnonzero(dropped)] = DROPPED
        self.live.set_status(ids, alias, list(map(self._is_penalty, states, statuses)))
        packed = [
            blob if blob and state in WITH_LINKS else b""
            for blob, state in zip(links, states, strict=True)
        ]
        lengths = np.array(list(map(len, packed))) // 4
        linked = np.frombuffer(b"".join(packed), "<i4").astype(np.int32, copy=False)
        is_relinked = self.live.set_links(ids, lengths, linked)
        differs = before != self._facts(ids)
        self.state_changes += int(np.count_nonzero(differs[0]))
        self.version += bool(is_relinked or differs.any())
        if self._on_visits:
            self._on_visits(ids, lengths, linked)

    def _facts(self, ids: Ids) -> Integers:
        columns = self.states, self.entries, self.live.aliases, self.live.penalty
        return np.stack([column[ids] for column in columns])


async def load_crawl(db: Database, rank: RankSettings) -> tuple[LabelledGraph, GraphReplica]:
    """Return the graph of a crawl as it stands, and beside it the state of each URL."""
    replica = GraphReplica(rank)
    await replica.follow(db)
    return await replica.labelled(db), replica


async def _read_content_links(db: Database) -> ContentLinks:
    """Read which links stand in main content. That is not kept between publications."""
    sql = "SELECT id, targets, in_content FROM out_links WHERE id > ? AND in_content IS NOT NULL"
    parts, last = [ContentLinks(*np.zeros((3, 0), np.int32))], -1
    while rows := await db.fetch(f"{sql} ORDER BY id LIMIT {graph_changes.BATCH}", last):
        ids, links, flags = zip(*rows, strict=True)
        pages = np.array(ids, np.int32)
        in_content = np.frombuffer(b"".join(flags), np.bool_)
        sources = np.repeat(pages, list(map(len, flags)))
        targets = np.frombuffer(b"".join(links), "<i4")
        parts.append(ContentLinks(pages, sources[in_content], targets[in_content]))
        last = ids[-1]
    return ContentLinks(*map(np.concatenate, zip(*parts, strict=True)))


def _query(db: Database, query: Callable[[Database], Awaitable[Result]]) -> Result:
    """Run a query for code that cannot await, on a connection and a thread of its own."""

    async def run() -> Result:
        async with open_store(db.location, threaded=False) as other:
            return await query(other)

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, run()).result()
