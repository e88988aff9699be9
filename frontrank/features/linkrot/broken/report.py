"""The link-rot report as one HTML file, which runs no script and loads nothing.

It has the tables and the style sheets of the dashboard's screen.
"""

import time
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from frontrank.common.text import counted, day, printable, timestamp, visits
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken import history
from frontrank.features.linkrot.broken.blind_spots import unchecked_notes, unresponsive
from frontrank.features.linkrot.broken.replacements import add_replacements
from frontrank.features.linkrot.broken.rows import EXAMPLES, group_rows, page_rows, target_rows
from frontrank.features.linkrot.survey import Grouping, LinkFilter, is_forbidden, open_survey
from frontrank.queries.filters import owner_called
from frontrank.storage.database import Database
from frontrank.storage.hosts import state_totals
from frontrank.storage.records import State

ROWS_IN_A_LIST = 20
_MAX_CHAPTERS = 100
_RECENT = 30 * 86400
_STYLE_SHEETS = "web/dashboard/static/style.css", "features/linkrot/static/broken.css"


async def report_html(
    db: Database, settings: Settings, only: LinkFilter, by: Grouping | None, limit: int | None
) -> str:
    """Write the report, with `limit` rows in each list, and a chapter for each owner or host."""
    by = by or ("owner" if settings.report.owners and only.owner is None else "host")
    if only.owner is not None:
        only = only.model_copy(update={"owner": owner_called(settings.report, only.owner)})
    listed, examples = slice(limit), limit and EXAMPLES
    most_groups, since = limit and max(limit, _MAX_CHAPTERS), only.since_at or time.time() - _RECENT
    async with open_survey(db, settings, only) as survey:
        groups, chapters, all_dead = await survey.grouped(survey.links, by), [], []
        for summary in group_rows(survey, groups)[:most_groups]:
            own = groups[summary.group]
            dead = await target_rows(survey, own[~is_forbidden(own)], listed, examples)
            forbidden = await target_rows(survey, own[is_forbidden(own)], listed, examples)
            chapters.append((summary, dead, forbidden, await page_rows(survey, own, listed)))
            all_dead += dead
        await add_replacements(survey.ranks, all_dead, thorough=True)
        fixed = await history.fixed_links(survey, since)
        return _render(
            by=by,
            only=only,
            filters=_filters_in_words(only),
            has_owners=bool(settings.report.owners),
            is_complete=limit is None,
            queued=(await state_totals(db))[State.QUEUED],
            notes=await unchecked_notes(survey),
            total=group_rows(survey, {"": survey.links})[0],
            groups=len(groups),
            chapters=chapters,
            trends=(await history.trends(survey, by, since))[:most_groups],
            unresponsive=await unresponsive(survey, limit),
            fixed_since=since,
            fixed_count=len(fixed),
            fixed=await history.fixed_link_rows(survey, fixed, listed),
            mutes=survey.mutes,
        )


def _render(**values: object) -> str:
    environment = Environment(
        loader=PackageLoader("frontrank.features.linkrot"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {write.__name__: write for write in (counted, day, minute, visits)}
    environment.filters["number"] = "{:,}".format
    style = "".join((files("frontrank") / name).read_text("utf-8") for name in _STYLE_SHEETS)
    template = environment.get_template("report.html")
    return template.render(values, style=Markup(style), made_at=time.time())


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
