"""Links as published, and as the pages hold them now. Call these inside one `db.snapshot()`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.queries.recent import Recent, ends_of, recent_links
from frontrank.storage.content.documents import links_of
from frontrank.storage.ranks.flows import links_into
from frontrank.storage.ranks.generations import Array, Generation, PerRanking
from frontrank.storage.records import Dropped
from frontrank.storage.urls import rows_by_id

Ids = NDArray[np.int32]
_MANY = 50_000  # From here on, to sweep over an array is quicker than to pick from its chunks.
_WINDOW = 1 << 17  # Elements unpacked at once. Fresh memory for all would cost more than the work.
_LONG_RUN = 4096
_PAGES_AT_ONCE = 2000


class Written(NamedTuple):
    """A link as its page has it."""

    anchor: str
    via: str | None  # The URL in the page, if that is a redirect or a duplicate.


class Inflow(NamedTuple):
    """The links to a URL, with one element of each array for each linking page."""

    sources: Ids
    ranks: NDArray[np.float64]
    flows: NDArray[np.float64]  # The rank that each link brings.


async def picked(ranks: Generation, name: str, ids: NDArray[Any]) -> NDArray[Any]:
    """Return an array's values for any number of URLs; 0 for those newer than the ranks."""
    if len(ids) < _MANY:
        return await ranks.at(name, ids)
    values = np.zeros_like(await ranks.read(name, 0, 0), shape=len(ids))
    windows = np.where(ids < ranks.length(name), ids // _WINDOW, -1)
    for window in range(int(windows.max()) + 1):
        if len(places := np.flatnonzero(windows == window)):
            part = await ranks.read(name, window * _WINDOW, (window + 1) * _WINDOW)
            values[places] = part[ids[places] - window * _WINDOW]
    return values


async def sources_of(
    ranks: Generation, targets: Sequence[int] | Ids, recent: Recent | None = None
) -> list[Ids]:
    """Return the pages that now link to each target, or to its redirects and duplicates, by id."""
    recent = recent or await recent_links(ranks)
    ids = np.asarray(targets, np.int64)
    bounds = await ranks.at(Array.BACKLINK_STARTS, np.concatenate([ids, ids + 1]))
    starts, stops = bounds[: len(ids)], bounds[len(ids) :]
    lengths = np.maximum(stops - starts, 0)  # A URL newer than the generation has no bounds.
    short = np.where(lengths < _LONG_RUN, lengths, 0)
    ends = np.cumsum(short)
    places = np.repeat(stops - ends, short) + np.arange(short.sum())
    sources = np.split(await ranks.at(Array.BACKLINK_SOURCES, places), ends)[:-1]
    for n in np.flatnonzero(lengths >= _LONG_RUN):
        sources[n] = await ranks.read(Array.BACKLINK_SOURCES, int(starts[n]), int(stops[n]))
    return list(map(recent.merged, ids.tolist(), sources))


async def flows_into(
    ranks: Generation, ranking: str, target: int, recent: Recent | None = None
) -> Inflow:
    """Return the links to a URL as published, or with `recent` as they are now.

    A link that is newer than the ranks has not brought any yet, so its flow is 0.
    """
    [(sources, shares)] = await links_into(ranks, ranking, [target])
    if recent is not None and len(recent.changed):
        current = recent.sources_of(target)
        is_kept = ~recent.has_changed(sources) | np.isin(sources, current)
        new = np.setdiff1d(current, sources)
        sources = np.concatenate([sources[is_kept], new])
        shares = np.concatenate([shares[is_kept], np.zeros(len(new))])
    by_id = np.argsort(sources)
    sources, shares = sources[by_id], shares[by_id]
    scores = await picked(ranks, PerRanking.RANK.of(ranking), sources)
    return Inflow(sources, scores, scores * shares)


def largest_first(values: NDArray[Any], step: int) -> Iterator[NDArray[np.intp]]:
    """Yield the places of the values in batches. All are sorted only if the first will not do."""
    head = np.zeros(0, np.intp)
    if len(values) > 8 * step:
        least = np.partition(values, -step)[-step]
        head = np.flatnonzero(values >= least)
        head = head[np.argsort(-values[head], kind="stable")][:step]
        yield head
    order = np.argsort(-values, kind="stable")
    for start in range(len(head), max(len(order), 1), max(step, 100)):
        yield order[start : start + max(step, 100)]


async def as_written(
    ranks: Generation, links: Sequence[tuple[int, int]]
) -> dict[tuple[int, int], Written]:
    """Look up (page, target) links. Those that are gone since the publication are left out."""
    found: dict[tuple[int, int], Written] = {}
    for start in range(0, len(links), _PAGES_AT_ONCE):
        found |= await _as_written(ranks, links[start : start + _PAGES_AT_ONCE])
    return found


async def _as_written(
    ranks: Generation, links: Sequence[tuple[int, int]]
) -> dict[tuple[int, int], Written]:
    pages = await links_of(ranks.db, {page for page, _ in links})
    found = {}
    indirect = set()  # Links that are written as a redirect or a duplicate of their target.
    for page, target in links:
        if page in pages and target in pages[page].targets:
            anchor = pages[page].anchors[pages[page].targets.index(target)]
            found[page, target] = Written(anchor, None)
        elif page in pages:
            indirect.add((page, target))
    if not indirect:
        return found
    held = [
        (page, linked, anchor)
        for page in {page for page, _ in indirect}
        for linked, anchor in zip(*pages[page], strict=True)
    ]
    ends = await ends_of(ranks, [linked for _, linked, _ in held])
    resolved = [
        (page, end, linked, anchor)
        for (page, linked, anchor), end in zip(held, ends.tolist(), strict=True)
        if (page, end) in indirect
    ]
    rows = await rows_by_id(ranks.db, {linked for _, _, linked, _ in resolved})
    for page, end, linked, anchor in resolved:
        if rows[linked].dropped == Dropped.NO and rows[linked].target_id is not None:
            found.setdefault((page, end), Written(anchor, rows[linked].url))
    return found
