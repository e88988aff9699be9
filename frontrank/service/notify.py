"""Telling webhooks of new broken links, and of the daemon's own trouble.

What has been told is kept in the store, and news is the difference between that and how things
stand. So there is no queue to lose: a post that fails is made again, also after a restart.
"""

import math
import time
from collections import defaultdict
from contextlib import suppress

from frontrank.common.rows import plain
from frontrank.config.report import Recipient
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.notifications import Notification, bulletins, note_as_told
from frontrank.features.linkrot.mutes import mutes
from frontrank.queries.status import status
from frontrank.service.alerts import Told, Watch
from frontrank.service.chats import Message
from frontrank.service.webhooks import TIME_LIMIT, WebhookSender, recipients
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.generations import latest
from frontrank.storage.meta import get_meta, read_clock, set_meta

_ALERTS = "told:alerts"
_LOOK_EVERY = 10.0
_ALERTS_IN_TEXT = 20


class Notifier:
    """What must outlast a connection, since a full disk can be neither written to nor asked."""

    def __init__(self) -> None:
        self._courier, self._watch = WebhookSender(), Watch()
        self._unsaved_alerts: Told | None = None
        self._unsaved_bulletins: list[Notification] = []
        self._outbox: list[Notification] = []
        self._surveyed: object = None
        self._looked_at = self._surveyed_at = -math.inf

    async def notify(self, db: Database, settings: Settings) -> None:
        report, start = settings.report, time.monotonic()
        await self._save(db)
        if report.has_webhook and start - self._looked_at >= min(report.alert_after, _LOOK_EVERY):
            self._looked_at = start
            await self._post_alerts(db, settings)
        if start - self._surveyed_at >= report.post_every and not self._unsaved_bulletins:
            await self._survey(db, settings)
        await self._post_bulletins(db, settings)

    async def _post_alerts(self, db: Database, settings: Settings) -> None:
        told = self._unsaved_alerts or Told(*await get_meta(db, _ALERTS, [{}, {}]))
        now, grace = time.monotonic(), settings.report.alert_after
        alerts, after = self._watch.news(
            await status(db, most_hosts=None), told, now=now, grace=grace
        )
        if alerts:
            lines = [[f"frontrank: {alert.message}"] for alert in alerts[:_ALERTS_IN_TEXT]]
            message = Message("", lines, len(alerts), {"event": "alert"}, ("alerts", plain(alerts)))
            if not await self._post(settings, settings.report, message):
                return
        if after != told:
            self._unsaved_alerts = after
            await self._save(db)

    async def _survey(self, db: Database, settings: Settings) -> None:
        """Only when the crawl, the mutes or the owners have changed."""
        if await latest(db, "ranks"):
            state = (await read_clock(db)).seq, await mutes(db), settings.report
            if state != self._surveyed:
                self._outbox = await bulletins(db, settings)
                self._surveyed, self._surveyed_at = state, time.monotonic()

    async def _post_bulletins(self, db: Database, settings: Settings) -> None:
        own: dict[str, Recipient] = {o.name: o for o in settings.report.owners if o.has_webhook}
        deadline = time.monotonic() + TIME_LIMIT
        for bulletin in list(self._outbox):
            if time.monotonic() > deadline:
                return
            recipient = own.get(bulletin.owner, settings.report)
            if bulletin.message is None or await self._post(settings, recipient, bulletin.message):
                self._outbox.remove(bulletin)
                self._unsaved_bulletins.append(bulletin)
                await self._save(db)

    async def _post(self, settings: Settings, recipient: Recipient, message: Message) -> bool:
        if not recipient.has_webhook or self._courier.is_waiting_for(recipient):
            return False
        return await self._courier.post(settings, recipient, message)

    async def _save(self, db: Database) -> None:
        with suppress(StoreUnavailable):
            if self._unsaved_alerts:
                await set_meta(db, _ALERTS, self._unsaved_alerts)
                self._unsaved_alerts = None
            while self._unsaved_bulletins:
                await note_as_told(db, self._unsaved_bulletins[0])
                del self._unsaved_bulletins[0]


_notifiers: dict[str, Notifier] = defaultdict(Notifier)


async def notify(db: Database, settings: Settings) -> None:
    """Post what is due. Call it every few seconds, from one process."""
    if recipients(settings):
        await _notifiers[db.location].notify(db, settings)


class NotifyJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings

    async def step(self) -> float:
        await notify(self._db, self._settings)
        return 2.0

    async def finish(self) -> None:
        """What is left is posted by the next run."""
