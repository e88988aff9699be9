"""Posting JSON to webhooks. Their URLs are secrets, so no message holds any part of one.

The store keeps what has been posted, and a job posts the difference between that and the present.
So there is no queue to lose: a failed post is repeated, also after a restart.
"""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from frontrank.common.errors import ConfigError
from frontrank.common.logs import log
from frontrank.common.text import duration
from frontrank.common.timing import backoff
from frontrank.config.limits import Limits
from frontrank.config.report import Owner, Recipient
from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import retry_after
from frontrank.crawler.http.client import HttpClient
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.http.secrets import read_secret
from frontrank.service.chats import Message, body_for
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.meta import get_meta, set_meta

_TIMEOUT = 5.0
_MAX_RETRY_AFTER = 86400.0
# The failures in a row and the time of the next try, by URL, since teams may share a webhook.
_backoffs: dict[str, tuple[int, float]] = {}
_unsaved: dict[tuple[str, str], object] = {}  # By store and topic: posted while the disk was full.


@dataclass
class Notification:
    topic: str
    to: Recipient
    message: Message | None  # None once it is posted, or if only the record is to change.
    record: object  # What `last_posted` returns afterwards.


def check_webhooks(settings: Settings) -> None:
    """Raise ConfigError for a missing or malformed secret now, and not at the first post."""
    for recipient in settings.report, *settings.report.owners:
        if recipient.has_webhook:
            _url_of(recipient)


async def deliver(db: Database, settings: Settings, notification: Notification) -> bool:
    """Post a notification and record it. Return False if the call must be repeated later."""
    if notification.message and not await _post(settings, notification.to, notification.message):
        return False
    notification.message = None
    return await _record(db, notification.topic, notification.record)


async def _post(settings: Settings, recipient: Recipient, message: Message) -> bool:
    """Post a message, and return whether it was accepted.

    After a failure nothing is sent to that webhook until its backoff or its Retry-After is over.
    """
    name = _name(recipient)
    try:
        url, problem = _url_of(recipient), None
    except ConfigError as error:
        url, problem = name, str(error)
    failures, retry_at = _backoffs.get(url, (0, 0.0))
    if time.monotonic() < retry_at:
        return False
    delay = backoff(failures + 1, first=5, cap=900, factor=2)
    if problem is None:
        response = await _send(settings, url, body_for(message, recipient.format))
        if 200 <= (response.status or 0) < 300:  # The status counts, whatever became of the body.
            _backoffs.pop(url, None)
            return True
        cause = (response.problem or "no answer").partition(". ")[0]
        cause = re.sub(re.escape(urlsplit(url).hostname or ""), "its host", cause, flags=re.I)
        problem = f"it answered {response.status}" if response.status else cause
        delay = max(delay, min(retry_after(response) or 0, _MAX_RETRY_AFTER))
    _backoffs[url] = failures + 1, time.monotonic() + delay
    log.warning("Cannot post to %s: %s. Next try in %s.", name, problem, duration(delay))
    return False


async def _record(db: Database, topic: str, value: object) -> bool:
    """Remember what has been posted on a topic. Return whether the store could take it."""
    _unsaved[db.location, topic] = value
    with suppress(StoreUnavailable):
        await set_meta(db, f"told:{topic}", value)
        del _unsaved[db.location, topic]
    return (db.location, topic) not in _unsaved


async def last_posted(db: Database, topic: str, default: object) -> Any:
    """Return what was last recorded, and try again to store it if that had failed."""
    if (value := _unsaved.get((db.location, topic))) is None:
        return await get_meta(db, f"told:{topic}", default)
    await _record(db, topic, value)
    return value


def _name(recipient: Recipient) -> str:
    return f"the webhook of {recipient.name}" if isinstance(recipient, Owner) else "the webhook"


def _url_of(recipient: Recipient) -> str:
    name = _name(recipient)
    url = read_secret(recipient.webhook_env, recipient.webhook_file, purpose=name).strip()
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and parts.port != 0 and re.fullmatch(r"https?://[!-~]+", url):
            return url
    raise ConfigError(f"the secret for {name} is not a URL. Give one that starts with https://")


async def _send(settings: Settings, url: str, body: bytes) -> Response:
    """Send the body through the proxy, and with the CAs, of `[network]`."""
    client = HttpClient(Routes(settings.network), Limits(fetch_seconds=_TIMEOUT))
    headers = {"Content-Type": "application/json"}
    try:
        return await client.send(Request(url, headers, "POST", body, first_bytes=1024), None)
    finally:
        await client.close()
