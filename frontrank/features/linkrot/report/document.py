"""The link-rot report as one HTML file, which runs no script and loads nothing."""

import time
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import islice

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from frontrank.common.text import counted, printable, share, timestamp
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken import history
from frontrank.features.linkrot.broken.blind_spots import unanswered, unchecked_outside
from frontrank.features.linkrot.broken.fixes import GroupRow, PageRow, group_rows, page_rows
from frontrank.features.linkrot.broken.survey import BrokenLinks, Survey
from frontrank.features.linkrot.broken.urls import BrokenRow, target_rows, with_replacements
from frontrank.features.linkrot.health.checks import Findings
from frontrank.features.linkrot.mutes import Mute
from frontrank.features.linkrot.wording import FILTERS, day, filters_in_words
from frontrank.queries.selection import (
    EVERYTHING,
    Grouping,
    Selection,
    owner_called,
    require_owners,
)
from frontrank.storage.database import Database
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import State

ROWS_IN_A_LIST = 20
_EXAMPLES = 3
_MAX_GROUPS = 100
_RECENT = 30 * 86400


@dataclass(frozen=True)
class Chapter:
    summary: GroupRow
    dead: list[BrokenRow]
    forbidden: list[BrokenRow]
    pages: list[PageRow]


@dataclass(frozen=True)
class Report:
    by: Grouping
    only: Selection
    is_complete: bool
    made_at: float
    queued: int
    unchecked: int  # Outside URLs.
    total: GroupRow
    groups: int
    chapters: list[Chapter]
    trends: dict[str, list[history.DayRow]]
    unanswered: Findings
    mended_since: float
    mended_count: int
    mended: list[history.MendedLinkRow]
    mutes: list[Mute]


async def report_html(
    db: Database,
    settings: Settings,
    only: Selection = EVERYTHING,
    *,
    by: Grouping | None = None,
    limit: int | None = ROWS_IN_A_LIST,
) -> str:
    """`limit` is for each list. Groups are owners, if several are shown, or else hosts."""
    by = by or ("owner" if settings.report.owners and only.owner is None else "host")
    if by == "owner":
        require_owners(settings.report)
    if only.owner is not None:
        only = replace(only, owner=owner_called(settings.report, only.owner))
    async with db.snapshot():
        report = await _gather(await Survey.open(db, settings, only), by, limit)
    return _render(report)


async def _gather(survey: Survey, by: Grouping, limit: int | None) -> Report:
    only, now, listed = survey.only, time.time(), slice(limit)
    links = await survey.links()
    groups = await survey.grouped(links, by)
    parts = dict(islice(groups.items(), limit and max(limit, _MAX_GROUPS)))
    chapters = [
        await _chapter(survey, summary, parts[summary.group], limit)
        for summary in await group_rows(survey, parts, links)
    ]
    every = [row for chapter in chapters for row in chapter.dead]
    hinted = iter(await with_replacements(survey, every, thorough=True))
    since = now - _RECENT if only.since is None else only.since
    lately = survey.about(replace(only, since=since))
    mended = await history.mended_links(lately)
    trends = await history.trends(lately, by)
    return Report(
        by,
        only,
        is_complete=limit is None,
        made_at=now,
        queued=(await state_totals(survey.db))[State.QUEUED],
        unchecked=await unchecked_outside(survey),
        total=(await group_rows(survey, {"": links}, links))[0],
        groups=len(groups),
        chapters=[replace(c, dead=list(islice(hinted, len(c.dead)))) for c in chapters],
        trends=dict(islice(trends.items(), limit and max(limit, _MAX_GROUPS))),
        unanswered=await unanswered(survey, limit),
        mended_since=since,
        mended_count=len(mended),
        mended=await history.mended_link_rows(lately, mended, listed),
        mutes=survey.mutes,
    )


async def _chapter(
    survey: Survey, summary: GroupRow, links: BrokenLinks, limit: int | None
) -> Chapter:
    closed, listed, examples = links.to_forbidden, slice(limit), limit and _EXAMPLES
    return Chapter(
        summary,
        dead=await target_rows(survey, links.at(~closed), listed, examples),
        forbidden=await target_rows(survey, links.at(closed), listed, examples),
        pages=await page_rows(survey, links, listed),
    )


def _render(report: Report) -> str:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= FILTERS | {
        "counted": counted,
        "day": day,
        "in_words": filters_in_words,
        "minute": lambda at: f"{day(at)} {timestamp(at)[11:16]} UTC",
        "number": "{:,}".format,
        "share": share,
    }
    folder = files(__package__)
    template = environment.from_string((folder / "report.html").read_text("utf-8"))
    return template.render(report=report, style=Markup((folder / "report.css").read_text("utf-8")))
