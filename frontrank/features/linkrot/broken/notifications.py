"""The job that posts each owner's new broken links to a webhook."""

import numpy as np

from frontrank.common.text import counted
from frontrank.common.timing import Timer
from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.replacements import add_replacements
from frontrank.features.linkrot.broken.rows import BrokenRow, count_targets, target_rows
from frontrank.features.linkrot.mutes import active_mutes
from frontrank.features.linkrot.survey import (
    LinkFilter,
    Links,
    Survey,
    distinct,
    open_survey,
)
from frontrank.service.chats import Line, Message, Url
from frontrank.service.jobs import Job
from frontrank.service.webhooks import Notification, deliver, last_posted
from frontrank.storage.database import Database
from frontrank.storage.meta import read_clock
from frontrank.storage.ranks.generations import latest
from frontrank.storage.urls import rows_by_id

_LISTED = 50


class BrokenLinkNotifyJob(Job):
    def __init__(self, db: Database, settings: Settings) -> None:
        super().__init__(db, settings)
        self._timer = Timer()
        self._outbox: list[Notification] = []

    async def step(self) -> float:
        db, report = self._db, self._settings.report
        if self._timer.is_new_or_due(report.post_every):
            version = (await read_clock(db)).seq, await active_mutes(db)
            if version != self._timer.version and await latest(db, "ranks"):
                self._outbox = await _notifications(db, self._settings)
                self._timer.done(version)
        self._outbox = [n for n in self._outbox if not await deliver(db, self._settings, n)]
        return 2.0


async def _notifications(db: Database, settings: Settings) -> list[Notification]:
    """Return a notification for each owner whose broken URLs differ from those last posted."""
    own_webhooks = {owner.name: owner for owner in settings.report.owners if owner.has_webhook}
    posted, found = {}, []
    # `last_posted` may write, so it is called before the survey's snapshot begins.
    for name in (*(owner.name for owner in settings.report.owners), UNOWNED):
        posted[name] = set(await last_posted(db, f"breaks:{name}", []))
    async with open_survey(db, settings, LinkFilter()) as survey:
        for owner, links in (await survey.links_by_owner()).items():
            recipient = own_webhooks.get(owner, settings.report)
            # The key has the time, so that a URL that is fixed and breaks again is posted again.
            rows = await rows_by_id(db, distinct(links["target"]))
            breaks = {f"{id}@{row.broken_at or 0:.3f}": id for id, row in rows.items()}
            if recipient.has_webhook and breaks.keys() != posted[owner]:
                new = [id for key, id in breaks.items() if key not in posted[owner]]
                links = links[np.isin(links["target"], new)]
                message = await _message(survey, owner, links) if new else None
                found.append(Notification(f"breaks:{owner}", recipient, message, list(breaks)))
    return found


async def _message(survey: Survey, owner: str, new: Links) -> Message:
    rows, counts = await target_rows(survey, new, slice(_LISTED)), count_targets(new)
    await add_replacements(survey.ranks, rows, thorough=False)
    team = owner if survey.settings.report.owners else None
    what = " and ".join(counted(n, f"new {kind} URL") for kind, n in counts.items() if n)
    return Message(
        headline=f"frontrank: {what} for {team}" if team else f"frontrank: {what}",
        lines=list(map(_line, rows)),
        count=sum(counts.values()),
        fields={"event": "broken", "owner": team, **counts},
        rows_field="broken",
        rows=rows,
    )


def _line(row: BrokenRow) -> Line:
    """Describe a URL without any crawled words, in which a chat would read markup."""
    line = ["• ", Url(row.url), f" is {row.state}, on ", Url(row.linked_from[0].url)]
    if row.pages > 1:
        line.append(f" and {counted(row.pages - 1, 'more page')}")
    return [*line, " — try ", Url(row.replacement)] if row.replacement else line
