"""Each owner's broken links that the owner has not been told of."""

from dataclasses import dataclass

import numpy as np

from config.report import UNOWNED
from config.settings import Settings
from frontrank._daemon.webhooks import chat_text
from frontrank._linkrot.broken import BrokenRow, with_replacements, worst_of
from frontrank._linkrot.rot import BrokenLinks, Survey
from frontrank._queries.selection import EVERYTHING
from frontrank._rows import plain
from frontrank._text import counted
from storage.database import Database
from storage.meta import get_meta, set_meta
from storage.records import State, UrlRow

_LISTED, _IN_TEXT, _EXAMPLES = 50, 10, 3


@dataclass(frozen=True)
class Bulletin:
    owner: str
    message: dict[str, object] | None  # None if some breaks are gone, and none is new.
    breaks: list[str]  # All that the owner will know of once it is posted.


async def bulletins(db: Database, settings: Settings) -> list[Bulletin]:
    """For the owners whose breaks have changed, and who have a webhook to hear of them."""
    report = settings.report
    owners = [owner.name for owner in report.owners if owner.has_webhook or report.has_webhook]
    found = []
    async with db.snapshot():
        survey = await Survey.open(db, settings, EVERYTHING)
        links = await survey.links()
        groups = await survey.grouped(links, "owner") if report.owners else {UNOWNED: links}
        for owner in owners + [UNOWNED] * report.has_webhook:
            own = groups.get(owner, links.at(np.zeros(0, np.intp)))
            told = set(await get_meta(db, f"told:breaks:{owner}", []))
            breaks = {_key(own.rows[n]): n for n in np.unique(own.targets).tolist()}
            if breaks.keys() != told:
                new = own.at(np.isin(own.targets, [breaks[key] for key in breaks.keys() - told]))
                found.append(Bulletin(owner, await _message(survey, owner, new), list(breaks)))
    return found


async def note_as_told(db: Database, bulletin: Bulletin) -> None:
    await set_meta(db, f"told:breaks:{bulletin.owner}", bulletin.breaks)


def _key(row: UrlRow) -> str:
    """A URL that is mended and breaks again is news again."""
    return f"{row.id}@{row.broken_at or 0:.3f}"


async def _message(survey: Survey, owner: str, new: BrokenLinks) -> dict[str, object] | None:
    rows = await worst_of(survey, new, _LISTED, _EXAMPLES)
    if not rows:
        return None
    rows = await with_replacements(survey, rows, thorough=False)
    forbidden = sum(row.state is State.FORBIDDEN for row in new.linked_rows())
    counts = {"dead": len(new.linked_rows()) - forbidden, "forbidden": forbidden}
    has_owners = bool(survey.settings.report.owners)
    what = " and ".join(counted(n, f"new {kind} URL") for kind, n in counts.items() if n)
    lines = [f"frontrank: {what}{f' for {owner}' * has_owners}", *map(_line, rows[:_IN_TEXT])]
    if (more := sum(counts.values()) - len(rows[:_IN_TEXT])) > 0:
        lines.append(f"and {more:,} more")
    return {
        "event": "broken",
        "text": chat_text(lines),
        "owner": owner if has_owners else None,
        **counts,
        "broken": plain(rows),
    }


def _line(row: BrokenRow) -> str:
    """Of what was crawled, only URLs go into the text, since a chat would read markup in more."""
    where = [link.url for link in row.linked_from[:1]]
    where += [counted(row.pages - len(where), "more page")] * (row.pages > len(where))
    hint = f" — try {row.replacement}" if row.replacement else ""
    return f"• {row.url} is {row.state}, on {' and '.join(where)}{hint}"
