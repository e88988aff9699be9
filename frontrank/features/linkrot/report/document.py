"""The link-rot report as one HTML file, which runs no script and loads nothing."""

import time
from importlib.resources import files
from itertools import islice
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from frontrank.common.text import counted, printable, visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot import wording
from frontrank.features.linkrot.broken import history
from frontrank.features.linkrot.broken.blind_spots import unanswered, unchecked_notes
from frontrank.features.linkrot.broken.replacements import with_replacements
from frontrank.features.linkrot.broken.rows import group_rows, page_rows, target_rows
from frontrank.features.linkrot.broken.survey import Survey, is_forbidden
from frontrank.features.linkrot.selection import Grouping, LinkFilter
from frontrank.features.linkrot.wording import day
from frontrank.queries.filters import owner_called, require_owners
from frontrank.storage.database import Database
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import State

ROWS_IN_A_LIST = 20
_EXAMPLES = 3
_MAX_CHAPTERS = 100
_RECENT = 30 * 86400


async def report_html(
    db: Database,
    settings: Settings,
    only: LinkFilter,
    *,
    by: Grouping | None = None,
    limit: int | None,
) -> str:
    """Write the report, with `limit` rows in each list, and a chapter for each owner or host."""
    by = by or ("owner" if settings.report.owners and only.owner is None else "host")
    if by == "owner":
        require_owners(settings.report)
    if only.owner is not None:
        only = only.model_copy(update={"owner": owner_called(settings.report, only.owner)})
    async with db.snapshot():
        report = await _gather(await Survey.open(db, settings, only), by, limit)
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
        "number": "{:,}".format,
        "visits": visits,
    }
    folder = files(__package__)
    template = environment.from_string((folder / "report.html").read_text("utf-8"))
    style = Markup((folder / "report.css").read_text("utf-8"))
    return template.render(report=report, only=only, words=wording, style=style)


async def _gather(survey: Survey, by: Grouping, limit: int | None) -> dict[str, Any]:
    links = await survey.links()
    listed = slice(limit)
    now = time.time()
    groups, most_groups = await survey.grouped(links, by), limit and max(limit, _MAX_CHAPTERS)
    examples, chapters = limit and _EXAMPLES, list[dict[str, Any]]()
    for summary in group_rows(survey, groups)[:most_groups]:
        own = groups[summary.group]
        chapters.append(
            {
                "summary": summary,
                "dead": await target_rows(survey, own[~is_forbidden(own)], listed, examples),
                "forbidden": await target_rows(survey, own[is_forbidden(own)], listed, examples),
                "pages": await page_rows(survey, own, listed),
            }
        )
    dead = [row for chapter in chapters for row in chapter["dead"]]
    hinted = iter(await with_replacements(survey.ranks, dead, thorough=True))  # One search for all.
    for chapter in chapters:
        chapter["dead"] = list(islice(hinted, len(chapter["dead"])))
    since = survey.only.since_at or now - _RECENT
    fixed = await history.fixed_links(survey, since)
    return {
        "by": by,
        "is_complete": limit is None,
        "made_at": now,
        "queued": (await state_totals(survey.db))[State.QUEUED],
        "notes": await unchecked_notes(survey),
        "total": group_rows(survey, {"": links})[0],
        "groups": len(groups),
        "chapters": chapters,
        "trends": dict(islice((await history.trends(survey, by, since)).items(), most_groups)),
        "unanswered": await unanswered(survey, listed),
        "mended_since": since,
        "mended_count": len(fixed),
        "mended": await history.fixed_link_rows(survey, fixed, listed),
        "mutes": survey.mutes,
    }
