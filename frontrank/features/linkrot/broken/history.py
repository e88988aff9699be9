"""What was fixed, and how the number of broken links has moved, both read from the event log."""

import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from frontrank.common.text import counted, day
from frontrank.features.linkrot.broken.rows import pages_by_target
from frontrank.features.linkrot.survey import Grouping, Links, Survey, distinct, pair_keys, urls_of
from frontrank.features.linkrot.tracking import LinkFlag
from frontrank.storage.chains import REDIRECTS_AND_DUPLICATES, follow_chains
from frontrank.storage.events import LINK_CHANGES, Kind

_DAY = 86400
_EXAMPLES = 10
_HOW = {LinkFlag.WORKS.value: "works", LinkFlag.REDIRECTS.value: "redirects"}
_CONTINUED = 0  # In place of LINK_BROKE: it raises the count, but is not new.


@dataclass(frozen=True)
class MendedRow:
    url: str
    rank: float
    how: str  # This and the times are of the link that was fixed last.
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


class DailyCounts(list[DayRow]):
    @property
    def top(self) -> int:
        return max(1, *(row.links for row in self))

    def in_words(self) -> str:
        new, mended = sum(row.new for row in self), sum(row.mended for row in self)
        links = counted(self[-1].links, "broken link")
        return f"{links}; {new:,} new and {mended:,} mended since {self[0].day}"

    def outline(self) -> str:
        """Return SVG points in a box of 100 by 100, with one level step for each day."""
        top, width = self.top, 100 / len(self)
        return " ".join(
            f"{width * x:.2f},{100 - 100 * row.links / top:.2f}"
            for n, row in enumerate(self)
            for x in (n, n + 1)
        )


async def fixed_links(survey: Survey, since: float) -> Links:
    """Return the last fix of each link that has not broken again, the latest first."""
    events = (await survey.events(since))[::-1]
    events = events[events["kind"] == Kind.LINK_MENDED]
    keys, last = np.unique(pair_keys(events["page"], events["linked"]), return_index=True)
    last = last[~np.isin(keys, pair_keys(survey.table["page"], survey.table["linked"]))]
    return np.asarray(events[last[np.argsort(-events["at"][last], kind="stable")]])


async def fixed_target_rows(survey: Survey, events: Links, listed: slice) -> list[MendedRow]:
    latest = events[np.sort(np.unique(events["target"], return_index=True)[1])[listed]]
    ids, pages = latest["target"].tolist(), pages_by_target(events, latest["target"])
    urls = await urls_of(survey.db, ids + [page for id in ids for page in pages[id][:_EXAMPLES]])
    ranks, found = (await survey.scores(latest["target"])).tolist(), []
    for id, event, rank in zip(ids, latest, ranks, strict=True):
        if id in urls:
            named = [urls[page] for page in pages[id][:_EXAMPLES] if page in urls]
            found.append(MendedRow(urls[id], rank, *_how_and_when(event), len(pages[id]), named))
    return found


async def fixed_link_rows(survey: Survey, events: Links, listed: slice) -> list[MendedLinkRow]:
    links = events[listed][["page", "linked", "target"]].tolist()
    urls = await urls_of(survey.db, set().union(*links))
    owner_of, found = survey.owner_of, []
    for ids, event in zip(links, events[listed], strict=True):
        if all(id in urls for id in ids):
            page, linked, target = (urls[id] for id in ids)
            via = None if linked == target else linked
            found.append(MendedLinkRow(owner_of(page), page, target, via, *_how_and_when(event)))
    return found


def _how_and_when(event: Links) -> tuple[str, float, float]:
    how = _HOW.get(int(event["flags"]) & ~LinkFlag.FORBIDDEN, "no longer linked")
    return how, float(event["broken_at"]), float(event["at"])


async def trend(survey: Survey) -> DailyCounts:
    """Return each day from that of the first event to today."""
    events = await _trend_events(survey, survey.only.since_at)
    return _days(events, survey.unfixed, _first_day(events))


async def trends(survey: Survey, by: Grouping, since: float) -> list[tuple[str, DailyCounts]]:
    """Return the same days for each group that has or had a broken link, the most links first."""
    events = await _trend_events(survey, since)
    events_of, links_of = await survey.grouped(events, by), await survey.grouped(survey.unfixed, by)
    first, none = _first_day(events), events[:0]
    found = [
        (name, _days(events_of.get(name, none), links_of.get(name, none), first))
        for name in events_of | links_of
    ]
    return sorted(found, key=lambda item: (-item[1][-1].links, item[0]))


async def _trend_events(survey: Survey, since: float) -> Links:
    """Return the events of whole days, in which a link that was never fixed is new only once.

    A link is withdrawn and breaks anew when its target goes from dead to forbidden, or its page
    moves. It is the same link if its page's canonical URL and its target's file name are the same.
    """
    start = since // _DAY * _DAY
    events = await survey.events(start)
    withdrawn = events[events["kind"] == Kind.LINK_WITHDRAWN]
    pages = distinct(withdrawn["page"])
    chains = await follow_chains(survey.db, pages, through=REDIRECTS_AND_DUPLICATES)
    canonical = {id: chain.end.id for id, chain in chains.items()}
    is_related = np.isin(events["page"], [*canonical, *canonical.values()])
    urls = await urls_of(survey.db, distinct(events["linked"][is_related]))

    def identity(page: int, linked: int) -> tuple[int, str]:
        return canonical.get(page, page), urls.get(linked, "").rstrip("/").rpartition("/")[2]

    breaks: dict[tuple[int, str], list[int]] = defaultdict(list)
    for n in np.flatnonzero(is_related & (events["kind"] == Kind.LINK_BROKE)).tolist():
        breaks[identity(events["page"][n], events["linked"][n])].append(n)
    for page, linked, broken_at in withdrawn[["page", "linked", "broken_at"]].tolist():
        later = [n for n in breaks[identity(page, linked)] if events["at"][n] >= broken_at]
        if broken_at >= start:
            del later[:1]  # That is the event of the withdrawn link itself.
        events["kind"][[n for n in later if events["kind"][n] != _CONTINUED][:1]] = _CONTINUED
    return events


def _first_day(events: Links) -> int:
    return int(events["at"].min(initial=int(time.time()))) // _DAY


def _days(events: Links, unfixed: Links, first: int) -> DailyCounts:
    """Count back from now, so that the figures stay right when old events have been pruned."""
    count = int(time.time()) // _DAY - first + 1
    days = np.minimum(events["at"] // _DAY - first, count - 1)
    new, fixed, withdrawn, continued = (
        np.bincount(days[events["kind"] == kind], minlength=count)
        for kind in (*LINK_CHANGES, _CONTINUED)
    )
    growth = np.cumsum(new + continued - fixed - withdrawn)
    links = np.maximum(len(unfixed) - growth[-1] + growth, 0)
    dates = [day((first + n) * _DAY) for n in range(count)]
    return DailyCounts(map(DayRow, dates, links.tolist(), new.tolist(), fixed.tolist()))
