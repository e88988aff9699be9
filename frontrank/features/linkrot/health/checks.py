"""The list of health checks, and their problems filtered and put in rank order."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from frontrank.common.text import counted
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.features.linkrot.health import problems
from frontrank.features.linkrot.health.problems import Defect
from frontrank.features.linkrot.selection import selected_pages
from frontrank.features.linkrot.sql import canonical_ids, urls_of
from frontrank.queries.filters import PageFilter
from frontrank.queries.links import picked
from frontrank.storage.ranks.generations import Generation, PerRanking

_MAX_RELATED = 10


class Check(StrEnum):
    STALE = "stale"
    ORPHANS = "orphans"
    DUPLICATES = "duplicates"
    MISSING_TITLES = "missing-titles"
    REPEATED_TITLES = "repeated-titles"
    REDIRECTS = "redirects"
    UNREACHABLE = "unreachable"
    WANTED = "wanted"
    IMAGES = "images"
    FRAGMENTS = "fragments"


# Each check's title, and the function that finds its problems.
CHECKS: dict[Check, tuple[str, Callable[[Generation, Settings], Awaitable[list[Defect]]]]] = {
    Check.STALE: ("Stale pages", problems.stale_pages),
    Check.ORPHANS: ("Orphans", problems.orphans),
    Check.DUPLICATES: ("Pages with duplicates", problems.duplicates),
    Check.MISSING_TITLES: ("Missing titles", problems.missing_titles),
    Check.REPEATED_TITLES: ("Repeated titles", problems.repeated_titles),
    Check.REDIRECTS: ("Redirect chains", problems.redirect_chains),
    Check.UNREACHABLE: ("Links that get no answer", problems.unreachable),
    Check.WANTED: ("Wanted wiki pages", problems.wanted_pages),
    Check.IMAGES: ("Broken images", problems.broken_images),
    Check.FRAGMENTS: ("Broken fragments", problems.broken_fragments),
}


@dataclass(frozen=True)
class Finding:
    check: Check
    url: str
    rank: float  # The page's; or, for a URL that pages refer to, the sum of theirs.
    detail: str
    related: list[str]  # The first few.


@dataclass(frozen=True)
class Findings:
    check: Check
    total: int
    rows: list[Finding]


async def ranked_findings(
    ranks: Generation,
    settings: Settings,
    check: Check,
    found: list[Defect],
    only: PageFilter,
    listed: slice,
    ranking: str = DEFAULT,
) -> Findings:
    """Order the problems that concern the filter's pages by rank, and describe the listed ones."""
    named = {id for each in found for id in (each.subject, *each.related) if isinstance(id, int)}
    ids = np.array(sorted(named), np.int32)
    selected = set(ids[await selected_pages(ranks.db, settings.report, only, ids)].tolist())
    scores = await picked(ranks, PerRanking.RANK.of(ranking), await canonical_ids(ranks, ids))
    rank_of = dict(zip(ids.tolist(), scores.tolist(), strict=True))
    ranked: list[tuple[float, Defect]] = []
    for problem in found:
        subject, detail, related = problem
        if isinstance(subject, int):
            if not selected.isdisjoint([subject, *related]):  # A team hears of what it shares.
                ranked.append((rank_of[subject], problem))
        elif pages := sorted(selected.intersection(related), key=lambda id: (-rank_of[id], id)):
            narrowed = Defect(subject, f"{detail}; on {counted(len(pages), 'page')}", pages)
            ranked.append((sum(rank_of[id] for id in pages), narrowed))
    best = sorted(ranked, key=lambda item: (-item[0], item[1].subject))[listed]
    shown = [id for _, each in best for id in (each.subject, *each.related[:_MAX_RELATED])]
    urls, rows = await urls_of(ranks.db, [id for id in shown if isinstance(id, int)]), []
    for rank, (subject, detail, related) in best:
        others = [urls[id] for id in related[:_MAX_RELATED] if id in urls]
        url = urls[subject] if isinstance(subject, int) else subject
        rows.append(Finding(check, url, rank, detail, others))
    return Findings(check, len(ranked), rows)
