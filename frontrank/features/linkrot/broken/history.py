"""What was mended, and how the number of broken links has moved, both read from the log."""

import time
from dataclasses import dataclass

import numpy as np

from frontrank.common.text import timestamp
from frontrank.features.linkrot.broken.survey import LinkEvents, Survey
from frontrank.features.linkrot.sql import urls_of
from frontrank.features.linkrot.tracking.sql import Flag
from frontrank.queries.links import picked
from frontrank.queries.selection import Grouping, owner_finder
from frontrank.storage.events import LINK_CHANGES, Kind
from frontrank.storage.generations import PerRanking

_DAY = 86400
_EXAMPLES = 10
_HOW = {0: "no longer linked", Flag.WORKS: "works", Flag.REDIRECTS: "redirects"}


@dataclass(frozen=True)
class MendedRow:
    url: str
    rank: float
    how: str  # This and the times are of the link that was mended last.
    broken_at: float | None
    mended_at: float | None
    pages: int
    mended_on: list[str]  # The latest of those pages.


@dataclass(frozen=True)
class MendedLinkRow:
    owner: str | None
    page: str
    target: str
    via: str | None
    how: str
    broken_at: float
    mended_at: float


@dataclass(frozen=True)
class DayRow:
    day: str
    links: int  # At its end.
    new: int
    mended: int


async def mended_links(survey: Survey) -> LinkEvents:
    """Each once, the latest first, and without those that have broken again."""
    events = await survey.events(survey.only.since or 0.0, [Kind.LINK_MENDED])
    events = events.at(np.lexsort((events.keys, -events.times)))
    events = events.at(np.sort(np.unique(events.keys, return_index=True)[1]))
    return events.at(~np.isin(events.keys, (await survey.unmended()).keys))


async def mended_rows(survey: Survey, events: LinkEvents, listed: slice) -> list[MendedRow]:
    """One for each URL that the links led to."""
    latest = events.at(np.sort(np.unique(events.targets, return_index=True)[1])[listed])
    pages: dict[int, dict[int, None]] = {id: {} for id in latest.targets.tolist()}
    events = events.at(np.isin(events.targets, latest.targets))
    for target, page in zip(events.targets.tolist(), events.pages.tolist(), strict=True):
        pages[target][page] = None
    named = {target: list(own)[:_EXAMPLES] for target, own in pages.items()}
    urls = await urls_of(survey.db, list(set(named).union(*named.values())))
    ranks = await picked(
        survey.ranks,
        PerRanking.RANK.of(survey.only.ranking),
        await survey.ranked_as(latest.targets),
    )
    return [
        MendedRow(
            urls[id],
            float(ranks[n]),
            *_how_and_when(latest, n),
            len(pages[id]),
            [urls[page] for page in named[id] if page in urls],
        )
        for n, id in enumerate(named)
        if id in urls
    ]


async def mended_link_rows(
    survey: Survey, events: LinkEvents, listed: slice
) -> list[MendedLinkRow]:
    events, owner_of = (
        events.at(np.arange(len(events))[listed]),
        owner_finder(survey.settings.report),
    )
    links = np.stack([events.pages, events.linked, events.targets], axis=1)
    urls = await urls_of(survey.db, np.unique(links).tolist())
    return [
        MendedLinkRow(
            owner_of(urls[page]),
            urls[page],
            urls[target],
            None if linked == target else urls[linked],
            *_how_and_when(events, n),
        )
        for n, (page, linked, target) in enumerate(links.tolist())
        if urls.keys() >= {page, linked, target}
    ]


async def trend(survey: Survey) -> list[DayRow]:
    """Each day from that of the first event, or from `since`, to today."""
    events = await _events_of_whole_days(survey)
    return _days(events, len(await survey.unmended()), _first_day(events))


async def trends(survey: Survey, by: Grouping) -> dict[str, list[DayRow]]:
    """Over the same days for every group that has or had a broken link; the most links first."""
    events, links = await _events_of_whole_days(survey), await survey.unmended()
    first, found = _first_day(events), {}
    for name, places in (await survey.groups(np.append(events.pages, links.pages), by)).items():
        own = places[places < len(events)]
        found[name] = _days(events.at(own), len(places) - len(own), first)
    return dict(sorted(found.items(), key=lambda item: (-item[1][-1].links, item[0])))


async def _events_of_whole_days(survey: Survey) -> LinkEvents:
    return await survey.events((survey.only.since or 0.0) // _DAY * _DAY, LINK_CHANGES)


def _first_day(events: LinkEvents) -> int:
    return int(events.times.min(initial=int(time.time()))) // _DAY


def _days(events: LinkEvents, links_now: int, first: int) -> list[DayRow]:
    """Counted back from now, so the figures stay right when old events have been pruned."""
    count = int(time.time()) // _DAY - first + 1
    days = np.minimum(events.times // _DAY - first, count - 1)
    new, mended, withdrawn = (
        np.bincount(days[events.kinds == k], minlength=count) for k in LINK_CHANGES
    )
    growth = np.cumsum(new - mended - withdrawn)
    links = np.maximum(links_now - growth[-1] + growth, 0)
    return [
        DayRow(timestamp((first + n) * _DAY)[:10], int(links[n]), int(new[n]), int(mended[n]))
        for n in range(count)
    ]


def _how_and_when(events: LinkEvents, n: int) -> tuple[str, float, float]:
    how = _HOW[int(events.flags[n]) & (Flag.WORKS | Flag.REDIRECTS)]
    return how, float(events.broken_times[n]), float(events.times[n])
