"""Deciding which alerts about the daemon's own problems to post, without I/O."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from frontrank.common.text import counted
from frontrank.queries.feeds import feed_troubles
from frontrank.queries.status import DISK_FULL, Status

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


class PostedAlerts(NamedTuple):
    """What has been posted to the webhook so far."""

    troubles: dict[str, str]  # "kind subject": the message.
    restarts: dict[str, int]


def troubles_in(status: Status) -> dict[str, str]:
    """Return a message for each present problem, by its kind and subject."""
    down = [host for host in status.hosts if host.health == "down"]
    found = {f"host-down {host.origin}": f"{host.origin} is down: {host.why}" for host in down}
    if status.condition == "stuck":
        kind = "disk-full" if status.why == DISK_FULL else "stuck"
        found[kind] = f"The crawl is stuck: {status.why}"
    if status.config_error:
        found["reload-refused"] = f"The new settings were refused: {status.config_error}"
    return found | feed_troubles(status.feeds)


class AlertTracker:
    """Remembers when each problem began, since one that passes quickly is worth no alert."""

    def __init__(self) -> None:
        self._began: dict[str, float] = {}

    def to_post(
        self, status: Status, posted: PostedAlerts, *, now: float, grace: float
    ) -> tuple[list[Alert], PostedAlerts]:
        """Return the alerts to post, and what will have been posted once they are."""
        troubles = troubles_in(status)
        self._began = {key: self._began.get(key, now) for key in troubles}
        lasting = {
            key: message
            for key, message in troubles.items()
            if key in posted.troubles or now - self._began[key] >= grace or key == "reload-refused"
        }
        alerts = [_resolved(key) for key in posted.troubles if key not in troubles]
        for key, message in lasting.items():
            # A lasting problem is posted once, but each refused reload with a new cause is posted.
            if key in posted.troubles and (
                key != "reload-refused" or posted.troubles[key] == message
            ):
                lasting[key] = posted.troubles[key]
            else:
                kind, _, subject = key.partition(" ")
                alerts.append(Alert(kind, subject or None, False, message))
        return alerts + _crashes(status.restarts, posted.restarts), PostedAlerts(
            lasting, status.restarts
        )


def _resolved(key: str) -> Alert:
    kind, _, subject = key.partition(" ")
    return Alert(kind, subject or None, True, _RESOLVED.get(kind, f"{subject} is no longer down."))


def _crashes(restarts: Mapping[str, int], posted: Mapping[str, int]) -> list[Alert]:
    """Return an alert for each count that has risen. One falls when its engine ends."""
    return [
        Alert("crash", part, False, f"The {part} was restarted ({counted(count, 'time')} so far).")
        for part, count in restarts.items()
        if count > posted.get(part, 0)
    ]
