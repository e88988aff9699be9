"""The pages and the groups that have links to mend, and what has been mended."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from config.ranking import DEFAULT
from config.settings import Settings
from frontrank._linkrot.rot import BrokenLinks, Survey
from frontrank._queries.links import Ids, flows_from, largest_first, picked, sources_of
from frontrank._queries.selection import (
    EVERYTHING,
    Grouping,
    Selection,
    group_finder,
    require_owners,
    selected_pages,
)
from storage.database import Database
from storage.documents import links_of, titles_of
from storage.generations import Generation
from storage.records import BROKEN, Dropped, State, UrlRow
from storage.upkeep import mended_since, unlinked_since, urls_of
from storage.urls import rows_by_id

_BATCH, _SPARE = 1000, 20


@dataclass(frozen=True)
class Target:
    url: str
    anchor: str
    state: State
    via: str | None  # The URL as linked, if that is a redirect to the broken one.


@dataclass(frozen=True)
class PageRow:
    url: str
    loss: float  # Below 0 if the page gains more by others' penalties than it loses by its own.
    rank: float
    title: str | None
    owner: str | None
    links: int
    broken_links: int
    targets: list[Target]


@dataclass(frozen=True)
class GroupRow:
    group: str
    rank: float  # What flows from its pages into broken URLs.
    loss: float
    dead: int
    forbidden: int
    pages: int
    links: int


@dataclass(frozen=True)
class MendedRow:
    url: str
    rank: float
    how: str
    broken_at: float | None
    mended_at: float | None


async def pages_to_mend(
    db: Database,
    settings: Settings,
    *,
    limit: int | None,
    offset: int = 0,
    only: Selection = EVERYTHING,
) -> list[PageRow]:
    """The greatest loss first."""
    async with db.snapshot():
        survey = await Survey.open(db, settings, only)
        wanted = None if limit is None else offset + limit
        if survey.narrows_targets or only.narrows_pages:
            return (await pages_with(survey, await survey.links(), wanted))[offset:]
        found = await _first_losers(survey, wanted and wanted + _SPARE, wanted)
        # The published order will do, unless many are mended or no penalty tells them apart.
        if wanted and (len(found) < wanted or not any(row.loss for row in found)):
            found = await _first_losers(survey, None, wanted)
        return found[offset:]


async def _first_losers(survey: Survey, among: int | None, limit: int | None) -> list[PageRow]:
    pages = np.sort(await survey.ranks.read("losers", 0, among))
    return await _worst_pages(survey, pages, await picked(survey.ranks, "dead_links", pages), limit)


async def pages_with(survey: Survey, links: BrokenLinks, limit: int | None) -> list[PageRow]:
    return await _worst_pages(survey, *np.unique(links.pages, return_counts=True), limit)


async def groups(
    db: Database,
    settings: Settings,
    by: Grouping,
    *,
    limit: int | None,
    offset: int = 0,
    only: Selection = EVERYTHING,
) -> list[GroupRow]:
    """By the rank that their pages send to broken URLs."""
    if by == "owner":
        require_owners(settings.report)
    async with db.snapshot():
        survey = await Survey.open(db, settings, only)
        parts = list((await survey.grouped(await survey.links(), by)).items())
        return await summaries(survey, parts[offset:][:limit])


async def summaries(survey: Survey, parts: Sequence[tuple[str, BrokenLinks]]) -> list[GroupRow]:
    """No page may be in two of the parts."""
    every = np.concatenate([np.zeros(0, np.int32), *(links.pages for _, links in parts)])
    pages, counts = np.unique(every, return_counts=True)
    losses = await _losses(survey.ranks, pages, counts)
    found = []
    for name, links in parts:
        own, rows = np.unique(links.pages), links.linked_rows()
        flow, loss = float(links.flows.sum()), float(losses[np.searchsorted(pages, own)].sum())
        forbidden = sum(row.state is State.FORBIDDEN for row in rows)
        sizes = len(rows) - forbidden, forbidden, len(own), len(links.pages)
        found.append(GroupRow(name, flow, loss, *sizes))
    return found


async def mended(
    db: Database,
    settings: Settings,
    *,
    limit: int | None,
    offset: int = 0,
    only: Selection = EVERYTHING,
) -> list[MendedRow]:
    """URLs that were broken, and now answer or have lost their last link; the latest first."""
    async with db.snapshot():
        survey, since = await Survey.open(db, settings, only), only.since or 0.0
        rows = await mended_since(db, since) + await unlinked_since(db, since)
        aliases = await survey.ranks.at("alias", [row.id for row in rows], missing=-1)
        ends = [row.id if end < 0 else end for row, end in zip(rows, aliases.tolist(), strict=True)]
        ranks = await survey.ranks.at(f"rank:{DEFAULT}", ends)
        end_rows, concerned = await rows_by_id(db, ends), await _concerned(survey, rows, ends)
    found = [
        _mended_row(row, float(rank))
        for row, end, rank, is_ours in zip(rows, ends, ranks, concerned, strict=True)
        # To redirect a dead URL to another dead one mends nothing.
        if is_ours and (end == row.id or end_rows[end].state not in BROKEN)
    ]
    return sorted(found, key=lambda row: (-(row.mended_at or 0), row.url))[offset:][:limit]


def _mended_row(row: UrlRow, rank: float) -> MendedRow:
    if row.state in BROKEN:
        return MendedRow(row.url, rank, "no longer linked", row.broken_at, row.orphaned_at)
    how = "redirects" if row.state is State.REDIRECT else "works"
    return MendedRow(row.url, rank, how, row.broken_at, row.mended_at)


async def _concerned(survey: Survey, rows: list[UrlRow], ends: list[int]) -> list[bool]:
    """Whether a page that was asked about links to each URL, or was the first that did."""
    linkers = [
        pages if row.found_on is None else np.append(pages, np.int32(row.found_on))
        for row, pages in zip(rows, await sources_of(survey.ranks, ends), strict=True)
    ]
    every = np.concatenate([np.zeros(0, np.int32), *linkers])
    kept = await selected_pages(survey.db, survey.settings.report, survey.only, every)
    parts = np.split(kept, np.cumsum(list(map(len, linkers)), dtype=np.int64))[:-1]
    return [not survey.only.narrows_pages or bool(part.any()) for part in parts]


async def _losses(ranks: Generation, pages: Ids, counts: NDArray[np.intp]) -> NDArray[np.float64]:
    """Unpenalised less penalised rank, in the share that `counts` is of each page's dead links."""
    whole = await picked(ranks, "unpenalised", pages) - await picked(
        ranks, f"rank:{DEFAULT}", pages
    )
    return np.asarray(whole * counts / await picked(ranks, "dead_links", pages), np.float64)


async def _worst_pages(
    survey: Survey, pages: Ids, counts: NDArray[np.intp], limit: int | None
) -> list[PageRow]:
    ranks = survey.ranks
    keys = losses = await _losses(ranks, pages, counts)
    if not losses.any():  # Without a penalty, what the pages pass to broken URLs still tells.
        keys = counts * await flows_from(ranks, await picked(ranks, "unpenalised", pages), pages)
    found: list[PageRow] = []
    for best in largest_first(keys, min(limit or _BATCH, _BATCH)):
        found += await _page_rows(survey, pages[best].tolist(), losses[best].tolist())
        if limit is not None and len(found) >= limit:
            break
    return found[:limit]


async def _page_rows(survey: Survey, pages: list[int], losses: list[float]) -> list[PageRow]:
    db, ranks, report = survey.db, survey.ranks, survey.settings.report
    targets = await _broken_targets(survey, pages)
    urls, titles = await urls_of(db, pages), await titles_of(db, pages)
    scores, degrees = await ranks.at(f"rank:{DEFAULT}", pages), await ranks.at("degree", pages)
    owner_of = group_finder(report, "owner")
    return [
        PageRow(
            urls[page],
            loss,
            float(score),
            titles.get(page),
            owner_of(urls[page]) if report.owners else None,
            int(degree),
            len(targets[page]),
            list(targets[page].values()),
        )
        for page, loss, score, degree in zip(pages, losses, scores, degrees, strict=True)
        if targets.get(page)
    ]


async def _broken_targets(survey: Survey, pages: list[int]) -> dict[int, dict[int, Target]]:
    """What each page links to now, by the id of the broken URL."""
    held = await links_of(survey.db, pages)
    linked = np.array(sorted({id for links in held.values() for id in links.targets}), np.int32)
    ends = await survey.ranks.at("alias", linked, missing=-1)
    is_broken = np.isin(ends, await survey.ranks.read("broken"))
    end_of = dict(zip(linked[is_broken].tolist(), ends[is_broken].tolist(), strict=True))
    rows = await rows_by_id(survey.db, {*end_of, *end_of.values()})
    taken = {
        id: rows[end]
        for id, end in end_of.items()
        if survey.takes(rows[end]) and rows[id].dropped == Dropped.NO
    }
    found: dict[int, dict[int, Target]] = {page: {} for page in held}
    for page, links in held.items():
        for id, anchor in zip(*links, strict=True):
            if end := taken.get(id):
                via = None if id == end.id else rows[id].url
                found[page].setdefault(end.id, Target(end.url, anchor, end.state, via))
    return found
