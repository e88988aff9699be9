"""The job that posts each owner's new broken links to a webhook.

The store keeps what has been posted, so a post that fails is repeated, also after a restart.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from frontrank.common.rows import plain
from frontrank.common.text import counted
from frontrank.common.timing import Timer
from frontrank.config.report import Recipient
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.replacements import with_replacements
from frontrank.features.linkrot.broken.rows import BrokenRow, count_targets, target_rows
from frontrank.features.linkrot.broken.survey import Links, Survey, distinct
from frontrank.features.linkrot.mutes import active_mutes
from frontrank.features.linkrot.selection import LinkFilter
from frontrank.service import webhooks
from frontrank.service.chats import Line, Message, Url
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.meta import get_meta, read_clock, set_meta
from frontrank.storage.ranks.generations import latest
from frontrank.storage.urls import rows_by_id

_LISTED = 50
_IN_TEXT = 10
_EXAMPLES = 3


@dataclass(frozen=True)
class Notification:
    owner: str
    to: Recipient
    message: Message | None  # None if some breaks are gone, and none is new.
    breaks: list[str]  # All that the owner will know of once it is posted.


class BrokenLinkNotifyJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._timer = Timer()
        self._outbox: list[Notification] = []
        self._unsaved: list[Notification] = []  # Posted while the store could not be written.

    async def step(self) -> float:
        db, report = self._db, self._settings.report
        if self._timer.is_new_or_due(report.post_every) and not self._unsaved:
            version = (await read_clock(db)).seq, await active_mutes(db)
            if version != self._timer.version and await latest(db, "ranks"):
                self._outbox = await _notifications(db, self._settings)
                self._timer.done(version)
        for notification in list(self._outbox):
            message = notification.message
            if not message or await webhooks.post(self._settings, notification.to, message):
                self._outbox.remove(notification)
                self._unsaved.append(notification)
                await self._save()
        await self._save()
        return 2.0

    async def finish(self) -> None:
        """Do nothing, since the next run posts what is left."""

    async def _save(self) -> None:
        with suppress(StoreUnavailable):
            while self._unsaved:
                posted = self._unsaved[0]
                await set_meta(self._db, f"told:breaks:{posted.owner}", posted.breaks)
                del self._unsaved[0]


async def _notifications(db: Database, settings: Settings) -> list[Notification]:
    """Return a notification for each owner whose broken URLs differ from those last posted."""
    own_webhooks = {owner.name: owner for owner in settings.report.owners if owner.has_webhook}
    found = []
    async with db.snapshot():
        survey = await Survey.open(db, settings, LinkFilter())
        for owner, links in (await survey.links_by_owner()).items():
            recipient = own_webhooks.get(owner, settings.report)
            posted = set(await get_meta(db, f"told:breaks:{owner}", []))
            # The key has the time, so that a URL that is fixed and breaks again is posted again.
            rows = await rows_by_id(db, distinct(links["target"]))
            breaks = {f"{id}@{row.broken_at or 0:.3f}": id for id, row in rows.items()}
            if recipient.has_webhook and breaks.keys() != posted:
                new = links[np.isin(links["target"], [breaks[k] for k in breaks.keys() - posted])]
                message = await _message(survey, owner, new) if len(new) else None
                found.append(Notification(owner, recipient, message, list(breaks)))
    return found


async def _message(survey: Survey, owner: str, new: Links) -> Message:
    rows = await target_rows(survey, new, slice(_LISTED), _EXAMPLES)
    rows = await with_replacements(survey.ranks, rows, thorough=False)
    counts = dict(zip(("dead", "forbidden"), count_targets(new), strict=True))
    team = owner if survey.settings.report.owners else None
    what = " and ".join(counted(n, f"new {kind} URL") for kind, n in counts.items() if n)
    return Message(
        headline=f"frontrank: {what} for {team}" if team else f"frontrank: {what}",
        lines=list(map(_line, rows[:_IN_TEXT])),
        count=sum(counts.values()),
        fields={"event": "broken", "owner": team, **counts},
        rows_field="broken",
        rows=plain(rows),
    )


def _line(row: BrokenRow) -> Line:
    """Describe a URL without any crawled words, in which a chat would read markup."""
    line = ["• ", Url(row.url), f" is {row.state}, on ", Url(row.linked_from[0].url)]
    if row.pages > 1:
        line.append(f" and {counted(row.pages - 1, 'more page')}")
    return [*line, " — try ", Url(row.replacement)] if row.replacement else line
