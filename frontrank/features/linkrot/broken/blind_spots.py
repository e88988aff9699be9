"""Links that may be broken, though no list of broken links has them."""

import time

import numpy as np

from frontrank.features.linkrot.broken.survey import Survey
from frontrank.features.linkrot.health.checks import Check, Findings, ranked_mentions
from frontrank.features.linkrot.health.mentions import unreachable
from frontrank.features.linkrot.mutes import muted_until
from frontrank.features.linkrot.sql import count_unchecked_outside, unchecked_outside_urls
from frontrank.queries.links import sources_of
from frontrank.queries.selection import selected_pages

_PASSING_OUTAGE = 86400


async def unanswered(survey: Survey, limit: int | None) -> Findings:
    """The linked URLs that have never answered, or not for a day."""
    ranks, only, until = survey.ranks, survey.only, muted_until(survey.mutes)
    silent = await unreachable(ranks, silent_since=time.time() - _PASSING_OUTAGE)
    silent = [each for each in silent if bool(until(each.url)) == only.muted]
    return await ranked_mentions(
        ranks, survey.settings, Check.UNREACHABLE, silent, only, slice(limit)
    )


async def unchecked_outside(survey: Survey) -> int:
    """How many URLs out of scope were never asked for, of those that the chosen pages link to."""
    if not survey.only.narrows_pages:
        return await count_unchecked_outside(survey.db)
    if not (ids := await unchecked_outside_urls(survey.db)):
        return 0
    sources = await sources_of(survey.ranks, ids)
    kept = await selected_pages(
        survey.db, survey.settings.report, survey.only, np.concatenate(sources)
    )
    return len(np.unique(np.repeat(ids, list(map(len, sources)))[kept]))
