"""The link-rot report as one HTML file, which runs no script and loads nothing."""

import time
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import islice

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from config.settings import Settings
from frontrank._linkrot.broken import BrokenRow, with_replacements, worst_of
from frontrank._linkrot.mending import (
    GroupRow,
    MendedRow,
    PageRow,
    mended,
    pages_with,
    summaries,
)
from frontrank._linkrot.mutes import Mute
from frontrank._linkrot.rot import BrokenLinks, Survey
from frontrank._linkrot.wording import day, history_of, loss_in_words
from frontrank._queries.selection import (
    EVERYTHING,
    Grouping,
    Selection,
    owner_called,
    require_owners,
)
from frontrank._text import counted, printable, share, timestamp
from storage.database import Database
from storage.hosts import state_totals
from storage.records import State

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
    ranked_at: float
    queued: int
    total: GroupRow
    groups: int
    chapters: list[Chapter]
    mended_since: float
    mended_count: int
    mended: list[MendedRow]
    mutes: list[Mute]


async def report_html(
    db: Database,
    settings: Settings,
    only: Selection = EVERYTHING,
    *,
    by: Grouping | None = None,
    limit: int | None = 20,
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
    db, only, now = survey.db, survey.only, time.time()
    links = await survey.links()
    groups = await survey.grouped(links, by)
    parts = list(islice(groups.items(), limit and max(limit, _MAX_GROUPS)))
    chapters = [
        await _chapter(survey, summary, part, limit)
        for summary, (_, part) in zip(await summaries(survey, parts), parts, strict=True)
    ]
    every = [row for chapter in chapters for row in chapter.dead]
    hinted = iter(await with_replacements(survey, every, thorough=True))
    since = now - _RECENT if only.since is None else only.since
    mended_rows = await mended(db, survey.settings, limit=None, only=replace(only, since=since))
    return Report(
        by,
        only,
        is_complete=limit is None,
        made_at=now,
        ranked_at=survey.ranks.created_at,
        queued=(await state_totals(db))[State.QUEUED],
        total=(await summaries(survey, [("", links)]))[0],
        groups=len(groups),
        chapters=[replace(c, dead=list(islice(hinted, len(c.dead)))) for c in chapters],
        mended_since=since,
        mended_count=len(mended_rows),
        mended=mended_rows[:limit],
        mutes=survey.mutes,
    )


async def _chapter(
    survey: Survey, summary: GroupRow, links: BrokenLinks, limit: int | None
) -> Chapter:
    closed = links.to_forbidden()
    return Chapter(
        summary,
        dead=await worst_of(survey, links.at(~closed), limit, _EXAMPLES),
        forbidden=await worst_of(survey, links.at(closed), limit, _EXAMPLES),
        pages=await pages_with(survey, links, limit),
    )


def _render(report: Report) -> str:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "counted": counted,
        "day": day,
        "history": history_of,
        "loss": loss_in_words,
        "minute": lambda at: f"{day(at)} {timestamp(at)[11:16]} UTC",
        "number": "{:,}".format,
        "share": share,
    }
    folder = files(__package__)
    template = environment.from_string((folder / "report.html").read_text("utf-8"))
    return template.render(report=report, style=Markup((folder / "report.css").read_text("utf-8")))
