"""The pages and the groups that have links to mend, and what these links cost them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.features.linkrot.broken.survey import BrokenLinks, Survey
from frontrank.features.linkrot.sql import urls_of
from frontrank.queries.links import Ids, picked
from frontrank.queries.selection import owner_finder
from frontrank.storage.documents import links_of, titles_of
from frontrank.storage.generations import Array, PerRanking
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_id

Floats = NDArray[np.float64]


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
    own_loss: float  # Its unpenalised rank, times the share of its links that are broken.


@dataclass(frozen=True)
class GroupRow:
    group: str
    rank: float  # What flows from its pages into broken URLs.
    loss: float
    dead: int
    forbidden: int
    pages: int
    links: int
    own_loss: float


class _Costs(NamedTuple):
    """One element of each array for each page."""

    pages: Ids
    rank: Floats
    links: Ids
    loss: Floats
    own_loss: Floats


async def page_rows(survey: Survey, links: BrokenLinks, listed: slice) -> list[PageRow]:
    """The greatest own loss first."""
    costs = await _costs(survey, links)
    best = np.argsort(-costs.own_loss, kind="stable")[listed]
    ids, owner_of = costs.pages[best].tolist(), owner_finder(survey.settings.report)
    targets = await _targets_by_page(survey, links.at(np.isin(links.pages, ids)))
    urls, titles = await urls_of(survey.db, ids), await titles_of(survey.db, ids)
    return [
        PageRow(
            urls[id],
            loss,
            rank,
            titles.get(id),
            owner_of(urls[id]),
            degree,
            len(targets[id]),
            targets[id],
            own_loss,
        )
        for id, rank, degree, loss, own_loss in zip(*(a[best].tolist() for a in costs), strict=True)
    ]


async def group_rows(
    survey: Survey, parts: Mapping[str, BrokenLinks], every: BrokenLinks
) -> list[GroupRow]:
    """The parts are of `every`, and no page is in two of them."""
    costs, found = await _costs(survey, every), []
    for name, links in parts.items():
        own = np.searchsorted(costs.pages, np.unique(links.pages))
        flow, loss, own_loss = (
            float(a.sum()) for a in (links.flows, costs.loss[own], costs.own_loss[own])
        )
        sizes = *links.count_targets(), len(own), len(links)
        found.append(GroupRow(name, flow, loss, *sizes, own_loss))
    return found


async def _costs(survey: Survey, links: BrokenLinks) -> _Costs:
    """Where a filter leaves out some of a page's broken links, the rest count in proportion."""
    pages, places = np.unique(links.pages, return_inverse=True)
    broken = np.bincount(places, links.shares, len(pages)).round()
    ranked = await survey.ranked_as(pages)
    names = PerRanking.RANK.of(survey.only.ranking), Array.DEGREE, Array.DEAD_LINKS
    rank, degree, dead = [await picked(survey.ranks, name, ranked) for name in names]
    plain = await survey.unpenalised(ranked)
    degree = np.maximum(degree, broken).astype(np.int32)  # The links may be newer than the ranks.
    loss = (plain - rank) * broken / np.maximum(dead, broken)
    return _Costs(pages, rank, degree, loss, plain * broken / degree)


async def _targets_by_page(survey: Survey, links: BrokenLinks) -> dict[int, list[Target]]:
    """In the order of each page, and each target once."""
    pairs = zip(links.pages.tolist(), links.linked.tolist(), strict=True)
    ends = dict(zip(pairs, links.targets.tolist(), strict=True))
    rows = await rows_by_id(survey.db, np.union1d(links.linked, links.targets).tolist())
    found = {}
    for page, held in (await links_of(survey.db, np.unique(links.pages).tolist())).items():
        targets: dict[int, Target] = {}
        for id, anchor in zip(*held, strict=True):
            if (end := ends.get((page, id))) is not None:
                via = None if id == end else rows[id].url
                targets.setdefault(end, Target(rows[end].url, anchor, rows[end].state, via))
        found[page] = list(targets.values())
    return found
