"""The lists that `broken` gives, for the command line, the API and the dashboard alike."""

from typing import Any, Literal

from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken import fixes as mending
from frontrank.features.linkrot.broken import history
from frontrank.features.linkrot.broken import urls as broken
from frontrank.features.linkrot.broken.survey import Survey
from frontrank.queries.selection import Selection, require_owners
from frontrank.storage.database import Database

By = Literal["target", "link", "page", "host", "directory", "owner"]
View = By | Literal["mended", "mended-link", "trend"]
ROW_TYPES: dict[View, Any] = {
    "target": broken.BrokenRow,
    "link": broken.LinkRow,
    "page": mending.PageRow,
    "host": mending.GroupRow,
    "directory": mending.GroupRow,
    "owner": mending.GroupRow,
    "mended": history.MendedRow,
    "mended-link": history.MendedLinkRow,
    "trend": history.DayRow,
}


def view_of(by: By, *, mended: bool, trend: bool) -> View:
    if trend and (mended or by != "target"):
        raise UsageError("--trend does not go with --by or --mended. Try --owner or --host.")
    if mended and by not in ("target", "link"):
        raise UsageError(f"--mended does not go with --by {by}. Use --by target or --by link.")
    return "trend" if trend else by if not mended else "mended-link" if by == "link" else "mended"


async def rows_of(
    survey: Survey, view: View, *, limit: int | None, offset: int = 0, examples: int = 3
) -> list[Any]:
    """Rows of `ROW_TYPES[view]`. A trend is cut to its latest days."""
    listed = slice(offset, None if limit is None else offset + limit)
    match view:
        case "target":
            links, only = await survey.links(), survey.only
            are_all = not only.narrows_pages and only.since is None and only.ranking == DEFAULT
            rows = await broken.target_rows(survey, links, listed, examples, are_all=are_all)
            return await broken.with_replacements(survey, rows, thorough=limit is None)
        case "link":
            return await broken.link_rows(survey, await survey.links(), listed)
        case "page":
            return await mending.page_rows(survey, await survey.links(), listed)
        case "mended":
            return await history.mended_rows(survey, await history.mended_links(survey), listed)
        case "mended-link":
            return await history.mended_link_rows(
                survey, await history.mended_links(survey), listed
            )
        case "trend":
            return (await history.trend(survey))[::-1][listed][::-1]
    if view == "owner":
        require_owners(survey.settings.report)
    parts = list((await survey.grouped(links := await survey.links(), view)).items())
    return await mending.group_rows(survey, dict(parts[listed]), links)


async def listing(
    db: Database,
    settings: Settings,
    view: View,
    only: Selection,
    *,
    limit: int | None,
    offset: int = 0,
) -> list[Any]:
    async with db.snapshot():
        return await rows_of(
            await Survey.open(db, settings, only), view, limit=limit, offset=offset
        )
