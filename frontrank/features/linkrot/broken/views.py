"""The lists that `broken` gives, for the command, the API and the dashboard alike."""

from typing import Any, Literal

from frontrank.features.linkrot.broken import history, rows
from frontrank.features.linkrot.broken.replacements import add_replacements
from frontrank.features.linkrot.survey import Survey

By = Literal["target", "link", "page", "host", "directory", "owner"]
ListName = By | Literal["mended", "mended-link", "trend"]


async def list_rows(
    survey: Survey, name: ListName, *, limit: int | None, offset: int = 0, examples: int = 3
) -> list[Any]:
    """Return a part of one list. A trend is cut to its latest days."""
    listed = slice(offset, None if limit is None else offset + limit)
    match name:
        case "target":
            found = await rows.target_rows(survey, survey.links, listed, examples)
            await add_replacements(survey.ranks, found, thorough=limit is None)
            return found
        case "link":
            return await rows.link_rows(survey, listed)
        case "page":
            return await rows.page_rows(survey, survey.links, listed)
        case "mended" | "mended-link":
            fixes = await history.fixed_links(survey, survey.only.since_at)
            describe = history.fixed_target_rows if name == "mended" else history.fixed_link_rows
            return await describe(survey, fixes, listed)
        case "trend":
            return (await history.trend(survey))[::-1][listed][::-1]
    return rows.group_rows(survey, await survey.grouped(survey.links, name))[listed]


def why_empty(survey: Survey, name: str) -> str:
    """Return the sentence that stands in for a list without rows."""
    only = survey.only
    since = f" since {only.since}" if only.since else ""
    if name == "unanswered":
        return "Every linked server answers."
    if only.host or only.directory or only.owner or only.state or only.on or only.to:
        event = "been mended" if "mended" in name else "broken"
        return f"No link that fits these filters has {event}{since}."
    if "mended" in name:
        return f"No link has been mended{since or ' yet'}."
    if only.muted:
        return "No broken link is muted."
    unmuted = " that is not muted" if survey.mutes else ""
    return f"No link{unmuted} has broken{since}." if since else f"No link{unmuted} is broken."
