"""What is amiss with pages that work, each list in rank order."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from frontrank.common.text import counted
from frontrank.config.settings import Settings
from frontrank.features.linkrot.health import mentions, suspects
from frontrank.features.linkrot.sql import urls_of
from frontrank.queries.ranks import published
from frontrank.queries.selection import Selection, selected_pages
from frontrank.storage.database import Database
from frontrank.storage.generations import Generation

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


TITLES = {
    Check.STALE: "Stale pages",
    Check.ORPHANS: "Orphans",
    Check.DUPLICATES: "Pages with duplicates",
    Check.MISSING_TITLES: "Missing titles",
    Check.REPEATED_TITLES: "Repeated titles",
    Check.REDIRECTS: "Redirect chains",
    Check.UNREACHABLE: "Links that get no answer",
    Check.WANTED: "Wanted wiki pages",
    Check.IMAGES: "Broken images",
    Check.FRAGMENTS: "Broken fragments",
}
_OF_PAGES = {
    Check.STALE: suspects.stale_pages,
    Check.ORPHANS: suspects.orphans,
    Check.DUPLICATES: suspects.duplicates,
    Check.MISSING_TITLES: suspects.missing_titles,
    Check.REPEATED_TITLES: suspects.repeated_titles,
    Check.REDIRECTS: suspects.redirect_chains,
}
_OF_MENTIONS: dict[Check, Callable[[Generation], Awaitable[list[mentions.Missing]]]] = {
    Check.UNREACHABLE: mentions.unreachable,
    Check.WANTED: mentions.wanted_pages,
    Check.IMAGES: mentions.broken_images,
    Check.FRAGMENTS: mentions.broken_fragments,
}


@dataclass(frozen=True)
class Finding:
    check: Check
    url: str
    rank: float  # The page's; or, for what pages mention, the sum of theirs.
    detail: str
    related: list[str]  # The first few: copies, namesakes, further hops, or mentioning pages.


@dataclass(frozen=True)
class Findings:
    check: Check
    total: int
    rows: list[Finding]


def is_switched_on(check: Check, settings: Settings) -> bool:
    on_request = {
        Check.IMAGES: settings.content.images,
        Check.FRAGMENTS: settings.content.fragments,
    }
    return on_request.get(check, True)


async def health(
    db: Database,
    settings: Settings,
    check: Check,
    *,
    limit: int | None,
    offset: int = 0,
    host: str | None = None,
    owner: str | None = None,
) -> Findings:
    listed = slice(offset, None if limit is None else offset + limit)
    async with db.snapshot():
        find = _about_pages if check in _OF_PAGES else _about_mentions
        return await find(
            await published(db), settings, check, Selection(None, host, None, owner), listed
        )


async def _about_pages(
    ranks: Generation, settings: Settings, check: Check, only: Selection, listed: slice
) -> Findings:
    found = await _OF_PAGES[check](ranks, settings)
    ids = np.array(found.ids, np.int32)
    kept = await selected_pages(ranks.db, settings.report, only, ids)
    if only.narrows_pages and found.related:  # A team hears of a title or a copy that it shares.
        others = np.array([id for related in found.related for id in related], np.int32)
        finding_of = np.repeat(np.arange(len(ids)), list(map(len, found.related)))
        kept[finding_of[await selected_pages(ranks.db, settings.report, only, others)]] = True
    scores, places = (
        np.array(await suspects.ranks_of(ranks, found.ranked_as or ids)),
        np.flatnonzero(kept),
    )
    best = places[np.argsort(-scores[places], kind="stable")][listed].tolist()
    related = {n: found.related[n][:_MAX_RELATED] if found.related else () for n in best}
    urls = await urls_of(ranks.db, [id for n in best for id in (found.ids[n], *related[n])])
    rows = [
        Finding(
            check,
            urls[found.ids[n]],
            float(scores[n]),
            found.details[n],
            [urls[id] for id in related[n] if id in urls],
        )
        for n in best
    ]
    return Findings(check, len(places), rows)


async def _about_mentions(
    ranks: Generation, settings: Settings, check: Check, only: Selection, listed: slice
) -> Findings:
    return await ranked_mentions(
        ranks, settings, check, await _OF_MENTIONS[check](ranks), only, listed
    )


async def ranked_mentions(
    ranks: Generation,
    settings: Settings,
    check: Check,
    missing: list[mentions.Missing],
    only: Selection,
    listed: slice,
) -> Findings:
    pages = np.array(sorted({id for thing in missing for id in thing.pages}), np.int32)
    pages = pages[await selected_pages(ranks.db, settings.report, only, pages)]
    scores = dict(zip(pages.tolist(), await suspects.ranks_of(ranks, pages), strict=True))
    found = [
        (sum(map(scores.__getitem__, ours)), thing, sorted(ours, key=lambda id: -scores[id]))
        for thing in missing
        if (ours := [id for id in thing.pages if id in scores])
    ]
    best = sorted(found, key=lambda item: (-item[0], item[1].url))[listed]
    urls = await urls_of(ranks.db, [id for _, _, ours in best for id in ours[:_MAX_RELATED]])
    rows = [
        Finding(
            check,
            thing.url,
            rank,
            f"{thing.detail}; on {counted(len(ours), 'page')}",
            [urls[id] for id in ours[:_MAX_RELATED]],
        )
        for rank, thing, ours in best
    ]
    return Findings(check, len(found), rows)
