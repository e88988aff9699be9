"""The job that posts alerts about the daemon's own trouble to the `[report]` webhook."""

import time
from dataclasses import dataclass

from frontrank.common.text import counted
from frontrank.queries.feeds import feed_troubles
from frontrank.queries.status import DISK_FULL, Status, status
from frontrank.service.chats import Message
from frontrank.service.jobs import Job
from frontrank.service.webhooks import Notification, deliver, last_posted

_MIN_PERIOD, _MAX_PERIOD = 2.0, 10.0
# By store: when each problem began. It outlives the job, which is made anew with each connection.
_began: dict[str, dict[str, float]] = {}
_RESOLVED = {
    "stuck": "The crawl is no longer stuck.",
    "disk-full": "The disk has room again.",
    "feed-behind": "The feed has caught up.",
    "reload-refused": "The settings have been accepted.",
}


@dataclass(frozen=True)
class Alert:
    kind: str
    subject: str | None
    over: bool
    message: str


class NotifyJob(Job):
    async def step(self) -> float:
        if self._settings.report.has_webhook:
            await self._post_alerts()
        return min(max(self._settings.report.alert_after, _MIN_PERIOD), _MAX_PERIOD)

    async def _post_alerts(self) -> None:
        db, report = self._db, self._settings.report
        posted, restarts = await last_posted(db, "alerts", [{}, {}])
        crawl = await status(db, most_hosts=None)
        troubles = troubles_in(crawl)
        new = self._new_among(troubles, posted)
        alerts = [_alert(key, None) for key in posted if key not in troubles]
        alerts += [_alert(key, message) for key, message in new.items()]
        for part, count in crawl.restarts.items():
            if count > restarts.get(part, 0):  # A count falls when its engine ends.
                text = f"The {part} was restarted ({counted(count, 'time')} so far)."
                alerts.append(_alert(f"crash {part}", text))
        if alerts or crawl.restarts != restarts:
            lines = [[f"frontrank: {alert.message}"] for alert in alerts]
            message = Message("", lines, len(alerts), {"event": "alert"}, "alerts", alerts)
            record = [{key: posted[key] for key in posted if key in troubles} | new, crawl.restarts]
            notification = Notification("alerts", report, message if alerts else None, record)
            await deliver(db, self._settings, notification)

    def _new_among(self, troubles: dict[str, str], posted: dict[str, str]) -> dict[str, str]:
        """Return the problems that have lasted long enough for an alert, and have had none.

        A refused reload is posted at once, and again for each new cause.
        """
        now, earlier = time.monotonic(), _began.get(self._db.location, {})
        began = _began[self._db.location] = {key: earlier.get(key, now) for key in troubles}

        def is_new(key: str) -> bool:
            if key == "reload-refused":
                return posted.get(key) != troubles[key]
            return key not in posted and now - began[key] >= self._settings.report.alert_after

        return {key: message for key, message in troubles.items() if is_new(key)}


def troubles_in(crawl: Status) -> dict[str, str]:
    """Return a message for each present problem, by its kind and subject."""
    down = [host for host in crawl.hosts if host.health == "down"]
    found = {f"host-down {host.origin}": f"{host.origin} is down: {host.why}" for host in down}
    if crawl.condition == "stuck":
        kind = "disk-full" if crawl.why == DISK_FULL else "stuck"
        found[kind] = f"The crawl is stuck: {crawl.why}"
    if crawl.config_error:
        found["reload-refused"] = f"The new settings were refused: {crawl.config_error}"
    return found | feed_troubles(crawl.feeds)


def _alert(key: str, message: str | None) -> Alert:
    """Return the alert for a problem or, without a message, for its end."""
    kind, _, subject = key.partition(" ")
    resolved = _RESOLVED.get(kind, f"{subject} is no longer down.")
    return Alert(kind, subject or None, message is None, message or resolved)
