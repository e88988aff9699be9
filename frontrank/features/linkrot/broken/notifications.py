"""Each owner's broken links that the owner has not been told of."""

from dataclasses import dataclass

import numpy as np

from frontrank.common.rows import plain
from frontrank.common.text import counted
from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.survey import BrokenLinks, Survey
from frontrank.features.linkrot.broken.urls import BrokenRow, target_rows, with_replacements
from frontrank.queries.selection import EVERYTHING
from frontrank.service.chats import Line, Message, Url
from frontrank.storage.database import Database
from frontrank.storage.meta import get_meta, set_meta
from frontrank.storage.records import UrlRow
from frontrank.storage.urls import rows_by_id

_LISTED, _IN_TEXT, _EXAMPLES = 50, 10, 3


@dataclass(frozen=True)
class Notification:
    owner: str
    message: Message | None  # None if some breaks are gone, and none is new.
    breaks: list[str]  # All that the owner will know of once it is posted.


async def bulletins(db: Database, settings: Settings) -> list[Notification]:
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
            rows = await rows_by_id(db, np.unique(own.targets).tolist())
            breaks = {_key(row): id for id, row in rows.items()}
            if breaks.keys() != told:
                new = own.at(np.isin(own.targets, [breaks[key] for key in breaks.keys() - told]))
                found.append(Notification(owner, await _message(survey, owner, new), list(breaks)))
    return found


async def note_as_told(db: Database, bulletin: Notification) -> None:
    await set_meta(db, f"told:breaks:{bulletin.owner}", bulletin.breaks)


def _key(row: UrlRow) -> str:
    """A URL that is mended and breaks again is news again."""
    return f"{row.id}@{row.broken_at or 0:.3f}"


async def _message(survey: Survey, owner: str, new: BrokenLinks) -> Message | None:
    rows = await target_rows(survey, new, slice(_LISTED), _EXAMPLES)
    if not rows:
        return None
    rows = await with_replacements(survey, rows, thorough=False)
    counts = dict(zip(("dead", "forbidden"), new.count_targets(), strict=True))
    has_owners = bool(survey.settings.report.owners)
    what = " and ".join(counted(n, f"new {kind} URL") for kind, n in counts.items() if n)
    return Message(
        f"frontrank: {what}{f' for {owner}' * has_owners}",
        list(map(_line, rows[:_IN_TEXT])),
        sum(counts.values()),
        {"event": "broken", "owner": owner if has_owners else None, **counts},
        ("broken", plain(rows)),
    )


def _line(row: BrokenRow) -> Line:
    """Of what was crawled, only URLs go into the text, since a chat would read markup in more."""
    more = [f" and {counted(row.pages - 1, 'more page')}"] * (row.pages > 1)
    hint = [" — try ", Url(row.replacement)] if row.replacement else []
    return ["• ", Url(row.url), f" is {row.state}, on ", Url(row.linked_from[0].url), *more, *hint]
