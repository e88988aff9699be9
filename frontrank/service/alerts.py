"""The daemon's own trouble: which has begun, and which is over. The rules take `now`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from frontrank.common.text import counted
from frontrank.queries.feeds import feed_troubles
from frontrank.queries.status import DISK_FULL, Status

_OVER = {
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


class Told(NamedTuple):
    """What the webhook has heard."""

    troubles: dict[str, str]  # "kind subject": the message.
    restarts: dict[str, int]


def troubles_in(status: Status) -> dict[str, str]:
    down = [host for host in status.hosts if host.health == "down"]
    found = {f"host-down {host.origin}": f"{host.origin} is down: {host.why}" for host in down}
    if status.condition == "stuck":
        kind = "disk-full" if status.why == DISK_FULL else "stuck"
        found[kind] = f"The crawl is stuck: {status.why}"
    if status.config_error:
        found["reload-refused"] = f"The new settings were refused: {status.config_error}"
    return found | feed_troubles(status.feeds)


class Watch:
    """Trouble that passes quickly is worth no alert, so this keeps when each began."""

    def __init__(self) -> None:
        self._began: dict[str, float] = {}

    def news(
        self, status: Status, told: Told, *, now: float, grace: float
    ) -> tuple[list[Alert], Told]:
        """The alerts to post, and what the webhook will have heard once they are."""
        troubles = troubles_in(status)
        self._began = {key: self._began.get(key, now) for key in troubles}
        lasting = {
            key: message
            for key, message in troubles.items()
            if key in told.troubles or now - self._began[key] >= grace or key == "reload-refused"
        }
        alerts = [_over(key) for key in told.troubles if key not in troubles]
        for key, message in lasting.items():
            # The cause of a lasting trouble is reworded as time passes; that of a refusal is news.
            if key in told.troubles and (key != "reload-refused" or told.troubles[key] == message):
                lasting[key] = told.troubles[key]
            else:
                kind, _, subject = key.partition(" ")
                alerts.append(Alert(kind, subject or None, False, message))
        return alerts + _crashes(status.restarts, told.restarts), Told(lasting, status.restarts)


def _over(key: str) -> Alert:
    kind, _, subject = key.partition(" ")
    return Alert(kind, subject or None, True, _OVER.get(kind, f"{subject} is no longer down."))


def _crashes(restarts: Mapping[str, int], told: Mapping[str, int]) -> list[Alert]:
    """A count below the one that was told means that an engine has ended, and is no news."""
    return [
        Alert("crash", part, False, f"The {part} was restarted ({counted(count, 'time')} so far).")
        for part, count in restarts.items()
        if count > told.get(part, 0)
    ]
