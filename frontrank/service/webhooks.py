"""Posting JSON to webhooks. Their URLs are secrets, so no message holds any part of one."""

import re
import time
from urllib.parse import urlsplit

from frontrank.common.logs import log
from frontrank.common.text import duration
from frontrank.config.errors import ConfigError
from frontrank.config.limits import Limits
from frontrank.config.report import Owner, Recipient
from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import retry_after
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.http.secrets import read_secret
from frontrank.service.chats import Message, body_for

TIME_LIMIT = 5.0
_FIRST_WAIT, _LONGEST_WAIT = 5.0, 900.0
_LONGEST_RETRY_AFTER = 86400.0


def recipients(settings: Settings) -> list[Recipient]:
    return [who for who in (settings.report, *settings.report.owners) if who.has_webhook]


def check_webhooks(settings: Settings) -> None:
    """Raise ConfigError now for a secret that would be missed when there is news."""
    for recipient in recipients(settings):
        _url_of(recipient)


class WebhookSender:
    """Posts, and leaves a webhook that has failed alone for ever longer, or as long as it asks."""

    def __init__(self) -> None:
        # The last wait and when it ends, by URL, since several teams may share one.
        self._failures: dict[str, tuple[float, float]] = {}

    def is_waiting_for(self, recipient: Recipient) -> bool:
        return time.monotonic() < self._failures.get(_address(recipient), (0, 0))[1]

    async def post(self, settings: Settings, recipient: Recipient, message: Message) -> bool:
        """Whether the message was taken."""
        address, asked_for = _address(recipient), 0.0
        try:
            url = _url_of(recipient)
            response = await _send(settings, url, body_for(message, recipient.format))
            problem = _problem(response, urlsplit(url).hostname or "")
            asked_for = min(retry_after(response) or 0, _LONGEST_RETRY_AFTER)
        except ConfigError as error:
            problem = str(error)
        last_wait, _ = self._failures.pop(address, (0, 0))
        if problem:
            backed_off = min(max(2 * last_wait, _FIRST_WAIT), _LONGEST_WAIT)
            wait, name = max(backed_off, asked_for), _name(recipient)
            self._failures[address] = backed_off, time.monotonic() + wait
            log.warning("Cannot post to %s: %s. Next try in %s.", name, problem, duration(wait))
        return problem is None


def _address(recipient: Recipient) -> str:
    try:
        return _url_of(recipient)
    except ConfigError:
        return _name(recipient)


def _name(recipient: Recipient) -> str:
    return f"the webhook of {recipient.name}" if isinstance(recipient, Owner) else "the webhook"


def _url_of(recipient: Recipient) -> str:
    name = _name(recipient)
    url = read_secret(recipient.webhook_env, recipient.webhook_file, purpose=name).strip()
    try:
        has_host = urlsplit(url).hostname and urlsplit(url).port != 0
    except ValueError:
        has_host = False
    if not (has_host and re.fullmatch(r"https?://[!-~]+", url)):
        raise ConfigError(f"the secret for {name} is not a URL. Give one that starts with https://")
    return url


async def _send(settings: Settings, url: str, body: bytes) -> Response:
    """Through the proxy and with the CAs of `[network]`."""
    client = Client(Routes(settings.network), Limits(fetch_seconds=TIME_LIMIT))
    headers = {"Content-Type": "application/json"}
    try:
        return await client.send(Request(url, headers, "POST", body, first_bytes=1024), None)
    finally:
        await client.close()


def _problem(response: Response, host: str) -> str | None:
    if response.status is not None:  # The status counts, whatever became of the body.
        return None if 200 <= response.status < 300 else f"it answered {response.status}"
    cause = (response.problem or "no answer").partition(". ")[0]
    return re.sub(re.escape(host), "its host", cause, flags=re.IGNORECASE)
