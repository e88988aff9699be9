"""Broken URLs, and single broken links, by the rank that flows into them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from frontrank.config.ranking import DEFAULT
from frontrank.features.linkrot.broken.replacements import Lost, find_replacements
from frontrank.features.linkrot.broken.survey import BrokenLinks, Links, Survey
from frontrank.features.linkrot.mutes import muted_until
from frontrank.features.linkrot.sql import urls_of
from frontrank.queries.links import picked
from frontrank.queries.selection import owner_finder
from frontrank.storage.documents import links_of
from frontrank.storage.generations import PerRanking
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_id

_PAGES_AT_ONCE = 2000
_CLUES = 3  # Links that a hint rests on, so that it is the same however many are shown.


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


@dataclass(frozen=True)
class LinkRow:
    owner: str | None
    page: str
    anchor: str
    target: str
    via: str | None
    http_status: int | None
    rank: float  # What flows along the link.
    state: State


async def target_rows(
    survey: Survey,
    links: BrokenLinks,
    listed: slice,
    examples: int | None,
    *,
    are_all: bool = False,
) -> list[BrokenRow]:
    """However many pages link to a URL, it is one row, which names `examples` of them.

    `are_all` says that no link to these URLs was left out.
    """
    targets, places = np.unique(links.targets, return_inverse=True)
    inflows = np.bincount(places, links.flows, len(targets))
    if are_all:  # This is exact also where links differ in value.
        published = await picked(survey.ranks, PerRanking.UNPENALISED.of(DEFAULT), targets)
        inflows = np.where(published > 0, published, inflows)
    best = np.argsort(-inflows, kind="stable")[listed]
    links = links.at(np.isin(places, best))
    links = links.at(np.lexsort((links.linked != links.targets, links.pages, links.targets)))
    links = links.at(np.diff(links.pages, prepend=-1) | np.diff(links.targets, prepend=-1) != 0)
    links = links.at(np.lexsort((-links.flows / links.shares, links.targets)))
    starts = np.searchsorted(links.targets, links.targets)
    named = links.at(np.arange(len(links)) - starts < (examples or len(links)))
    referrers: dict[int, list[Referrer]] = {}
    for target, referrer in zip(named.targets.tolist(), await written(survey, named), strict=True):
        referrers.setdefault(target, []).append(referrer)
    pages = dict(
        zip(*(a.tolist() for a in np.unique(links.targets, return_counts=True)), strict=True)
    )
    rows, until = await rows_by_id(survey.db, pages), muted_until(survey.mutes)
    return [
        BrokenRow(
            row.url,
            inflow,
            row.state,
            row.http_status,
            row.reason,
            pages[row.id],
            referrers[row.id],
            row.broken_at,
            row.worked_at,
            replacement=None,
            replacement_why=None,
            muted_until_at=until(row.url),
        )
        for row, inflow in zip(
            (rows[id] for id in targets[best].tolist()), inflows[best].tolist(), strict=True
        )
    ]


async def link_rows(survey: Survey, links: BrokenLinks, listed: slice) -> list[LinkRow]:
    links = links.at(np.argsort(-links.flows, kind="stable")[listed])
    rows = await rows_by_id(survey.db, np.unique(links.targets).tolist())
    targets, owner_of = (
        map(rows.__getitem__, links.targets.tolist()),
        owner_finder(survey.settings.report),
    )
    return [
        LinkRow(owner_of(on.url), on.url, on.anchor, to.url, on.via, to.http_status, flow, to.state)
        for on, to, flow in zip(
            await written(survey, links), targets, links.flows.tolist(), strict=True
        )
    ]


async def written(survey: Survey, links: Links) -> list[Referrer]:
    """Each link as its page has it."""
    found = []
    for start in range(0, len(links), _PAGES_AT_ONCE):
        part = links.at(np.arange(start, min(start + _PAGES_AT_ONCE, len(links))))
        pages, linked, targets = part.pages.tolist(), part.linked.tolist(), part.targets.tolist()
        held = await links_of(survey.db, set(pages))
        anchors = {page: dict(zip(*own, strict=True)) for page, own in held.items()}
        urls = await urls_of(survey.db, list({*pages, *linked}))
        found += [
            Referrer(urls[page], anchors[page][id], None if id == target else urls[id])
            for page, id, target in zip(pages, linked, targets, strict=True)
        ]
    return found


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
