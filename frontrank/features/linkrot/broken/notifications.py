"""Each owner's broken links that the owner has not been told of."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from frontrank.common.rows import plain
from frontrank.common.text import counted
from frontrank.common.timing import Timer
from frontrank.config.report import UNOWNED, Recipient
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.survey import BrokenLinks, Survey
from frontrank.features.linkrot.broken.urls import BrokenRow, target_rows, with_replacements
from frontrank.features.linkrot.mutes import mutes
from frontrank.queries.selection import EVERYTHING
from frontrank.service import webhooks
from frontrank.service.chats import Line, Message, Url
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.generations import latest
from frontrank.storage.meta import get_meta, read_clock, set_meta
from frontrank.storage.records import UrlRow
from frontrank.storage.urls import rows_by_id

_LISTED, _IN_TEXT, _EXAMPLES = 50, 10, 3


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
            version = (await read_clock(db)).seq, await mutes(db)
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
    report, found = settings.report, []
    recipients: dict[str, Recipient] = {
        owner.name: owner if owner.has_webhook else report for owner in report.owners
    }
    recipients[UNOWNED] = report
    async with db.snapshot():
        survey = await Survey.open(db, settings, EVERYTHING)
        links = await survey.links()
        groups = await survey.grouped(links, "owner") if report.owners else {UNOWNED: links}
        for owner, recipient in recipients.items():
            own = groups.get(owner, links.at(np.zeros(0, np.intp)))
            posted = set(await get_meta(db, f"told:breaks:{owner}", []))
            rows = await rows_by_id(db, np.unique(own.targets).tolist())
            breaks = {_key(row): id for id, row in rows.items()}
            if recipient.has_webhook and breaks.keys() != posted:
                new = own.at(np.isin(own.targets, [breaks[key] for key in breaks.keys() - posted]))
                message = await _message(survey, owner, new)
                found.append(Notification(owner, recipient, message, list(breaks)))
    return found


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
        "broken",
        plain(rows),
    )


def _line(row: BrokenRow) -> Line:
    """Of what was crawled, only URLs go into the text, since a chat would read markup in more."""
    more = [f" and {counted(row.pages - 1, 'more page')}"] * (row.pages > 1)
    hint = [" — try ", Url(row.replacement)] if row.replacement else []
    return ["• ", Url(row.url), f" is {row.state}, on ", Url(row.linked_from[0].url), *more, *hint]
