"""The link-rot report as one HTML file, which runs no script and loads nothing."""

import time

from jinja2 import Environment, PackageLoader, StrictUndefined

from frontrank.common.text import counted, day, printable, timestamp, visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken import history
from frontrank.features.linkrot.broken.blind_spots import unchecked_notes, unresponsive
from frontrank.features.linkrot.broken.replacements import add_replacements
from frontrank.features.linkrot.broken.rows import EXAMPLES, group_rows, page_rows, target_rows
from frontrank.features.linkrot.broken.survey import Survey, is_forbidden, open_survey
from frontrank.features.linkrot.selection import Grouping, LinkFilter
from frontrank.queries.filters import owner_called
from frontrank.storage.database import Database
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import State

ROWS_IN_A_LIST = 20
_MAX_CHAPTERS = 100
_RECENT = 30 * 86400


async def report_html(
    db: Database, settings: Settings, only: LinkFilter, by: Grouping | None, limit: int | None
) -> str:
    """Write the report, with `limit` rows in each list, and a chapter for each owner or host."""
    by = by or ("owner" if settings.report.owners and only.owner is None else "host")
    if only.owner is not None:
        only = only.model_copy(update={"owner": owner_called(settings.report, only.owner)})
    async with open_survey(db, settings, only) as survey:
        report = await _gather(survey, by, limit)
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {write.__name__: write for write in (counted, day, minute, visits)}
    environment.filters["number"] = "{:,}".format
    template = environment.get_template("report.html")
    return template.render(report=report, only=only, filters=_filters_in_words(only))


async def _gather(survey: Survey, by: Grouping, limit: int | None) -> dict[str, object]:
    listed, examples = slice(limit), limit and EXAMPLES
    most_groups = limit and max(limit, _MAX_CHAPTERS)
    groups, chapters, all_dead = await survey.grouped(survey.links, by), [], []
    for summary in group_rows(survey, groups)[:most_groups]:
        own = groups[summary.group]
        dead = await target_rows(survey, own[~is_forbidden(own)], listed, examples)
        forbidden = await target_rows(survey, own[is_forbidden(own)], listed, examples)
        chapters.append((summary, dead, forbidden, await page_rows(survey, own, listed)))
        all_dead += dead
    await add_replacements(survey.ranks, all_dead, thorough=True)
    since = survey.only.since_at or time.time() - _RECENT
    fixed = await history.fixed_links(survey, since)
    return {
        "by": by,
        "is_complete": limit is None,
        "made_at": time.time(),
        "queued": (await state_totals(survey.db))[State.QUEUED],
        "notes": await unchecked_notes(survey),
        "total": group_rows(survey, {"": survey.links})[0],
        "groups": len(groups),
        "chapters": chapters,
        "trends": (await history.trends(survey, by, since))[:most_groups],
        "unresponsive": await unresponsive(survey, limit),
        "fixed_since": since,
        "fixed_count": len(fixed),
        "fixed": await history.fixed_link_rows(survey, fixed, listed),
        "mutes": survey.mutes,
    }


def minute(unix_time: float) -> str:
    return f"{day(unix_time)} {timestamp(unix_time)[11:16]} UTC"


def _filters_in_words(only: LinkFilter) -> list[str]:
    named = {
        "only {} URLs": only.state,
        "only muted URLs": only.muted,
        "only pages of {}": only.owner,
        "only pages on {}": only.host,
        "only pages directly in {}": only.directory,
        "only links on {}": only.on,
        "only links to {}": only.to,
        "only what broke since {}": only.since and minute(only.since_at),
    }
    return [words.format(value) for words, value in named.items() if value]
