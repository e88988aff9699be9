"""The job that posts alerts about the daemon's own trouble to the `[report]` webhook.

The store keeps what has been posted, and each round posts the difference between that and the
present status. So there is no queue to lose: a failed post is repeated, also after a restart.
"""

import time
from collections import defaultdict
from contextlib import suppress

from frontrank.common.rows import plain
from frontrank.config.settings import Settings
from frontrank.queries.status import status
from frontrank.service import webhooks
from frontrank.service.alerts import AlertTracker, PostedAlerts
from frontrank.service.chats import Message
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.meta import get_meta, set_meta

_POSTED_ALERTS = "told:alerts"
_MIN_PERIOD, _MAX_PERIOD = 2.0, 10.0
_ALERTS_IN_TEXT = 20
# These are by store, and outlive the job, which is made anew whenever its connection fails.
_trackers: dict[str, AlertTracker] = defaultdict(AlertTracker)
_unsaved: dict[str, PostedAlerts] = {}  # What was posted while the disk was full.


class NotifyJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings

    async def step(self) -> float:
        report = self._settings.report
        if report.has_webhook:
            await self._post_alerts()
        if posted := _unsaved.get(self._db.location):
            with suppress(StoreUnavailable):
                await set_meta(self._db, _POSTED_ALERTS, posted)
                del _unsaved[self._db.location]
        return min(max(report.alert_after, _MIN_PERIOD), _MAX_PERIOD)

    async def finish(self) -> None:
        """Do nothing, since the next run posts what is left."""

    async def _post_alerts(self) -> None:
        db, report = self._db, self._settings.report
        stored = PostedAlerts(*await get_meta(db, _POSTED_ALERTS, [{}, {}]))
        before = _unsaved.get(db.location) or stored
        alerts, after = _trackers[db.location].to_post(
            await status(db, most_hosts=None),
            before,
            now=time.monotonic(),
            grace=report.alert_after,
        )
        if alerts:
            lines = [[f"frontrank: {alert.message}"] for alert in alerts[:_ALERTS_IN_TEXT]]
            message = Message("", lines, len(alerts), {"event": "alert"}, "alerts", plain(alerts))
            if not await webhooks.post(self._settings, report, message):
                return
        if after != before:
            _unsaved[db.location] = after
