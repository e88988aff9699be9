"""Published results: named arrays that become visible together, as one generation.

To rewrite a million indexed rows takes seconds, so each array is stored whole, in compressed
chunks. A reader unpacks only the chunks that it needs, inside one `db.snapshot()`.
"""

import json
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, Literal, TypedDict, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontrank.storage.database import Database
from frontrank.storage.packing import compressed, decompressed

Kind = Literal["ranks", "queue"]
Summary = TypeVar("Summary")
_CHUNK = 8192  # Elements.
_BYTES_A_TRANSACTION = 4 << 20  # Short transactions let the crawl write in between.


class Array(StrEnum):
    """The arrays of a "ranks" generation, by URL id unless said otherwise."""

    ALIAS = "alias"  # The canonical URL's id, through any redirects; -1 if it is dropped.
    DEGREE = "degree"  # Links out, after redirects and duplicates are resolved.
    LINK_TARGETS = "link_targets"  # Links out, one page's after another's.
    LINK_STARTS = "link_starts"  # Where each URL's begin.
    BACKLINK_SOURCES = "backlink_sources"  # Links in, the greatest flow first.
    BACKLINK_STARTS = "backlink_starts"  # Where each URL's begin.
    PRIORITY = "priority"  # As in the queue.
    QUEUE_PLACE = "queue_place"  # From 1; 0 if not queued.


class PerRanking(StrEnum):
    """The arrays that a "ranks" generation has for each ranking: `PerRanking.RANK.of(name)`."""

    RANK = "rank"
    ORDER = "order"  # The ids, best first.
    PLACE = "place"  # 1 and the number of URLs with a higher score.
    UNPENALISED = "unpenalised"  # The same ranking without its penalty.
    REFERENCE_SCORE = "reference_score"  # In tenths, and within a point of the score.
    SCORE_ROUND = "score_round"  # The number of the generation that set it, for the change feed.
    # Only for a ranking that does not split a page's rank evenly. flows.py reads them.
    LINK_SHARE = "link_share"  # For each of LINK_TARGETS, the chance that it is followed.
    BACKLINK_SHARE = "backlink_share"  # The same, for each of BACKLINK_SOURCES.

    def of(self, ranking: str) -> str:
        return f"{self}:{ranking}"


class Head(StrEnum):
    """The arrays of a "queue" generation: the best queued URLs of each host, best first."""

    IDS = "ids"
    SCORES = "scores"
    PRIORITIES = "priorities"  # The scores, times the boosts.
    HOSTS = "hosts"
    HOST_SHARE = "host_share"  # By host id: the teleport share that one more page would get.


class RankingSummary(TypedDict):
    alpha: float  # The chance of following a link.
    error_bound: float | None
    virtual_share: float | None
    highest: float
    lowest: float  # Above 0.
    mean_fetched: float  # The average fetched page's score.


class DriftSummary(TypedDict):
    """How far the graph has moved on since a generation, as of the clock reading `seq`."""

    seq: int
    bound: float | None  # Proven, on the L1 distance of the default ranks from fresh ones.
    changed: list[int]  # The URLs whose resolved links, alias or penalty are not as published.


class RanksSummary(TypedDict):
    number: int
    rankings: dict[str, RankingSummary]
    ranked: int  # URLs that are not redirects, duplicates or dropped.
    links: int
    self_links: bool
    drift: DriftSummary | None  # None until the crawl has changed.
    seq: int  # The store's clock, and its number of URLs, when the graph was read.
    size: int


class QueueSummary(TypedDict):
    coverage: float | None
    visited: int  # URLs that have been requested.
    seq: int
    size: int


@dataclass(frozen=True)
class Arrays(Generic[Summary]):
    db: Database
    id: int
    created_at: float
    layout: dict[str, tuple[str, int]]  # Each array's type and length.
    summary: Summary

    def has(self, name: str) -> bool:
        return name in self.layout

    def length(self, name: str) -> int:
        return self.layout[name][1]

    async def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Return a slice of an array, or all of it."""
        stop = self.length(name) if stop is None else min(stop, self.length(name))
        chunks = await self._chunks(name, range(start // _CHUNK, -(-stop // _CHUNK)))
        whole = np.concatenate([np.empty(0, self.layout[name][0]), *chunks])
        return whole[start % _CHUNK :][: max(stop - start, 0)]

    async def at(self, name: str, places: ArrayLike, missing: float = 0) -> NDArray[Any]:
        """Return some elements. URLs that were found after the generation get `missing`."""
        wanted = np.asarray(places, dtype=np.int64)
        values = np.full(len(wanted), missing, self.layout[name][0])
        inside = np.flatnonzero((wanted >= 0) & (wanted < self.length(name)))
        inside = inside[np.argsort(wanted[inside], kind="stable")]
        numbers, starts = np.unique(wanted[inside] // _CHUNK, return_index=True)
        chunks = await self._chunks(name, numbers.tolist())
        for chunk, part in zip(chunks, np.split(inside, starts[1:]), strict=False):
            values[part] = chunk[wanted[part] % _CHUNK]
        return values

    async def _chunks(self, name: str, numbers: Iterable[int]) -> list[NDArray[Any]]:
        sql = "SELECT data FROM arrays WHERE generation = ? AND name = ? AND chunk IN (??)"
        blobs = await self.db.column(f"{sql} ORDER BY chunk", self.id, name, list(numbers))
        return [_unpacked(blob, np.dtype(self.layout[name][0])) for blob in blobs]


Generation = Arrays[RanksSummary]
Heads = Arrays[QueueSummary]


@overload
async def latest(db: Database, kind: Literal["ranks"], *, after: int = 0) -> Generation | None: ...
@overload
async def latest(db: Database, kind: Literal["queue"], *, after: int = 0) -> Heads | None: ...
async def latest(db: Database, kind: Kind, *, after: int = 0) -> Generation | Heads | None:
    rows = await db.look_up(
        "SELECT id, created_at, summary FROM generations"
        " WHERE kind = ? AND created_at IS NOT NULL AND id > ? ORDER BY id DESC LIMIT 1",
        kind,
        after,
    )
    if not rows:
        return None
    [(id, at, text)] = rows
    summary = json.loads(text)
    return Arrays(db, id, at, summary.pop("arrays"), summary)


class Draft:
    """A generation being written. If it is never released, the next release deletes it."""

    def __init__(self, db: Database, kind: Kind) -> None:
        self._db, self._kind = db, kind
        self._id: int | None = None
        self._layout: dict[str, tuple[str, int]] = {}
        self._unsaved: list[tuple[str, int, bytes]] = []
        self._unsaved_bytes = 0

    async def add(self, name: str, array: NDArray[Any]) -> None:
        self._layout[name] = array.dtype.str, len(array)
        for number, data in enumerate(chunks_of(array)):
            self._unsaved.append((name, number, data))
            self._unsaved_bytes += len(data)
            if self._unsaved_bytes > _BYTES_A_TRANSACTION:
                await self._save()

    async def release(self, summary: RanksSummary | QueueSummary) -> None:
        async with self._db.transaction():
            await self._save()
            await self._db.execute(
                "UPDATE generations SET created_at = ?, summary = ? WHERE id = ?",
                time.time(),
                json.dumps({**summary, "arrays": self._layout}),
                self._id,
            )
            sql = "DELETE FROM generations WHERE kind = ? AND id < ? RETURNING id"
            older = await self._db.column(sql, self._kind, self._id)
            await self._db.execute("DELETE FROM arrays WHERE generation IN (??)", older)

    async def _save(self) -> None:
        async with self._db.transaction():
            self._id = self._id or await self._db.value(
                "INSERT INTO generations (id, kind)"
                " SELECT coalesce(max(id), 0) + 1, ? FROM generations RETURNING id",
                self._kind,
            )
            rows = [(self._id, *chunk) for chunk in self._unsaved]
            await self._db.insert("arrays", ("generation", "name", "chunk", "data"), rows)
        self._unsaved, self._unsaved_bytes = [], 0


async def note_drift(ranks: Generation, drift: DriftSummary) -> None:
    summary = json.dumps({**ranks.summary, "drift": drift, "arrays": ranks.layout})
    async with ranks.db.transaction():
        await ranks.db.execute("UPDATE generations SET summary = ? WHERE id = ?", summary, ranks.id)


def chunks_of(array: NDArray[Any]) -> Iterator[bytes]:
    """Yield an array's chunks as they are stored.

    Each has all first bytes, then all second bytes, and so on, since high bytes compress well.
    """
    for start in range(0, len(array), _CHUNK):
        chunk = np.ascontiguousarray(array[start : start + _CHUNK])
        yield compressed(chunk.view(np.uint8).reshape(len(chunk), -1).T.tobytes())


def _unpacked(blob: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    planes = np.frombuffer(decompressed(blob), np.uint8).reshape(dtype.itemsize, -1)
    return np.frombuffer(planes.T.tobytes(), dtype)
