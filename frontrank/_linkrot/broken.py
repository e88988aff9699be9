"""Broken URLs by the rank that flows into them. However many pages link to one, it is one row."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from config.settings import Settings
from frontrank._linkrot.replacements import Lost, find_replacements
from frontrank._linkrot.rot import BrokenLinks, Survey
from frontrank._queries.links import as_written, largest_first
from frontrank._queries.selection import EVERYTHING, Selection
from storage.database import Database
from storage.records import State, UrlRow
from storage.upkeep import urls_of

_BATCH = 2000
_CLUES = 3  # Links that a hint rests on, so that it is the same however many are shown.
_SPARE = 5  # Links looked at beyond those shown, since some may have gone.


@dataclass(frozen=True)
class Referrer:
    url: str
    anchor: str
    via: str | None  # The URL as linked, if that is a redirect to the broken one.


@dataclass(frozen=True)
class BrokenRow:
    url: str
    rank: float  # Unpenalised, and only what flows in from the pages that were asked about.
    state: State
    http_status: int | None
    reason: str | None
    pages: int
    linked_from: list[Referrer]  # Those of the pages that send it most rank.
    broken_at: float | None
    worked_at: float | None
    replacement: str | None
    replacement_why: str | None
    muted_until_at: float | None


async def broken(
    db: Database,
    settings: Settings,
    *,
    limit: int | None,
    offset: int = 0,
    only: Selection = EVERYTHING,
    examples: int = 3,
) -> list[BrokenRow]:
    async with db.snapshot():
        survey = await Survey.open(db, settings, only)
        wanted = None if limit is None else offset + limit
        if only.narrows_pages:
            found = await worst_of(survey, await survey.links(), wanted, examples)
        else:
            found = await _first(_worst_of_all(survey, wanted, examples), wanted)
        return await with_replacements(survey, found[offset:], thorough=limit is None)


async def count_broken(db: Database, settings: Settings, only: Selection = EVERYTHING) -> int:
    async with db.snapshot():
        survey = await Survey.open(db, settings, only)
        if only.narrows_pages:
            return len((await survey.links()).linked_rows())
        return sum([len(rows) async for rows in survey.targets()])


async def worst_of(
    survey: Survey, links: BrokenLinks, limit: int | None, examples: int
) -> list[BrokenRow]:
    """The targets of some links, by the rank that these links bring."""
    targets, places = np.unique(links.targets, return_inverse=True)
    inflows = np.bincount(places, links.flows, len(targets)).astype(np.float64)

    async def batches() -> AsyncIterator[list[BrokenRow]]:
        for best in largest_first(inflows, min(limit or _BATCH, _BATCH)):
            yield await _rows(survey, links, targets[best].tolist(), inflows[best], examples)

    return await _first(batches(), limit)


async def with_replacements(
    survey: Survey, rows: Sequence[BrokenRow], *, thorough: bool
) -> list[BrokenRow]:
    """A forbidden page is still there, so only the dead are looked for."""
    links: dict[str, list[Referrer]] = {}
    for row in rows:
        if row.state is State.DEAD:
            links.setdefault(row.url, []).extend(row.linked_from[:_CLUES])
    lost = [Lost(url, [r.anchor for r in on], [r.url for r in on]) for url, on in links.items()]
    found = await find_replacements(survey.ranks, lost, thorough=thorough)
    return [
        replace(row, replacement=new.url, replacement_why=new.why)
        if (new := found.get(row.url))
        else row
        for row in rows
    ]


async def _worst_of_all(
    survey: Survey, wanted: int | None, examples: int
) -> AsyncIterator[list[BrokenRow]]:
    """The order is published, so only the links of the rows that are listed need be read."""
    step = min(wanted or _BATCH, _BATCH)
    async for batch in survey.targets(step):
        for start in range(0, len(batch), step):
            rows = batch[start : start + step]
            inflows = await survey.ranks.at("unpenalised", [row.id for row in rows])
            links = await survey.links_to(rows)
            yield await _rows(survey, links, range(len(rows)), inflows, examples)


async def _first(batches: AsyncIterator[list[BrokenRow]], limit: int | None) -> list[BrokenRow]:
    found: list[BrokenRow] = []
    async for rows in batches:
        found += rows
        if limit is not None and len(found) >= limit:
            break
    return found[:limit]


async def _rows(
    survey: Survey,
    links: BrokenLinks,
    targets: Sequence[int],
    inflows: NDArray[np.floating],
    examples: int,
) -> list[BrokenRow]:
    """A target is left out once every link to it is seen to have gone."""
    starts = np.searchsorted(links.targets, np.array(targets, np.int32), "left").tolist()
    stops = np.searchsorted(links.targets, np.array(targets, np.int32), "right").tolist()
    rows = [links.rows[n] for n in targets]
    best = [
        links.pages[start:stop][next(largest_first(links.flows[start:stop], examples + _SPARE))]
        for start, stop in zip(starts, stops, strict=True)
    ]
    looked_at = [pages[: examples + _SPARE].tolist() for pages in best]
    pairs = [(page, row.id) for row, pages in zip(rows, looked_at, strict=True) for page in pages]
    written = await as_written(survey.ranks, pairs)
    urls = await urls_of(survey.db, sorted({page for page, _ in written}))
    found = []
    for n, (row, pages) in enumerate(zip(rows, looked_at, strict=True)):
        still = [Referrer(urls[p], *written[p, row.id]) for p in pages if (p, row.id) in written]
        if count := stops[n] - starts[n] - (len(pages) - len(still)):
            found.append(_row(survey, row, float(inflows[n]), count, still[:examples]))
    return found


def _row(
    survey: Survey, row: UrlRow, inflow: float, pages: int, linked_from: list[Referrer]
) -> BrokenRow:
    return BrokenRow(
        row.url,
        inflow,
        row.state,
        row.http_status,
        row.reason,
        pages,
        linked_from,
        row.broken_at,
        row.worked_at,
        replacement=None,
        replacement_why=None,
        muted_until_at=survey.muted_until(row.url),
    )
