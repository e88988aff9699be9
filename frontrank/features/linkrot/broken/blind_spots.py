"""Links that may be broken, though no list of broken links has them."""

import json
import time
from collections import Counter

import numpy as np

from frontrank.common.text import counted
from frontrank.crawler.policy.remedies import remedy_for
from frontrank.crawler.urls import origin_of
from frontrank.features.linkrot.health.checks import (
    CHECKED_OUTSIDE,
    Findings,
    ranked_findings,
    unreachable,
)
from frontrank.features.linkrot.survey import PAGES, Survey
from frontrank.queries.links import sources_of
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import Obstacle, State
from frontrank.storage.urls import ids_in, ids_of

_PASSING_OUTAGE = 86400
_NOFOLLOW_PAGES, _NOFOLLOW_URLS = 2000, 5000  # The most that a count looks at.


async def unresponsive(survey: Survey, limit: int | None) -> Findings:
    """Return the linked URLs that have never responded, or not for a day."""
    silent = await unreachable(survey, since=time.time() - _PASSING_OUTAGE)
    silent = [d for d in silent if bool(survey.muted_until(str(d.subject))) == survey.only.muted]
    return await ranked_findings(survey, "unreachable", silent, limit)


async def unchecked_notes(survey: Survey) -> list[str]:
    """Return a sentence for each kind of link that was never checked, with how to check it."""
    notes = []
    if outside := await _unchecked_outside(survey):
        urls = counted(outside, "outside URL")
        notes.append(f"Links to {urls} were never checked. `crawl --check-external` checks them.")
    by_origin, is_whole = await _unchecked_nofollow(survey)
    if by_origin:
        [(origin, _)] = by_origin.most_common(1)
        links = ("" if is_whole else "at least ") + counted(by_origin.total(), "link")
        notes.append(
            f"Never checked because of nofollow: {links} in scope. "
            f"{remedy_for(Obstacle.NOFOLLOW, origin)}."
        )
    return notes


async def _unchecked_outside(survey: Survey) -> int:
    """Count the outside URLs that the filter's pages link to, and that were never requested."""
    db, only, checked = survey.db, survey.only, await survey.db.integers("id", CHECKED_OUTSIDE)
    if not (only.host or only.directory or only.owner):
        return (await state_totals(db))[State.EXTERNAL] - len(checked)
    if not (ids := np.setdiff1d(await ids_in(db, State.EXTERNAL, None), checked).tolist()):
        return 0
    sources = await sources_of(survey.ranks, ids)
    kept = await survey.includes(np.concatenate(sources))
    return len(np.unique(np.repeat(ids, list(map(len, sources)))[kept]))


async def _unchecked_nofollow(survey: Survey) -> tuple[Counter[str], bool]:
    """Count the links that only nofollow keeps from being checked, by their page's origin.

    Also return whether the count is complete, which on a large crawl it may not be.
    """
    db, fits = survey.db, survey.only.matcher(survey.settings.report)
    noted = """SELECT id FROM documents WHERE notes LIKE '%"nofollow":%'"""  # As in an index.
    sql = f"SELECT url, notes FROM {PAGES} AND documents.id IN ({noted})"
    if (hosts := await survey.only.host_ids(db)) is None:
        pages = await db.fetch(f"{sql} LIMIT ?", _NOFOLLOW_PAGES)
    else:
        pages = await db.fetch(f"{sql} AND host_id IN (??) LIMIT ?", hosts, _NOFOLLOW_PAGES)
    links = [
        (page, url) for page, notes in pages if fits(page) for url in json.loads(notes)["nofollow"]
    ]
    if not (urls := list(dict.fromkeys(url for _, url in links))):
        return Counter(), True
    from frontrank.queries.rules import url_filter_for  # Most crawls need not load the rules.

    policy = (await url_filter_for(db, survey.settings)).policy
    rewritten = {url: policy.rewrite(url) for url in urls[:_NOFOLLOW_URLS]}
    known = await ids_of(db, rewritten.values())
    unchecked = {
        url
        for url, target in rewritten.items()
        if target not in known and policy.admit(target).state is State.QUEUED
    }
    is_whole = len(pages) < _NOFOLLOW_PAGES and len(urls) <= _NOFOLLOW_URLS
    return Counter(origin_of(page) for page, url in links if url in unchecked), is_whole
