"""Posting JSON to webhooks. Their URLs are secrets, so no message holds any part of one."""

import json
import re
import time
from collections.abc import Mapping
from html import escape
from urllib.parse import urlsplit

from config.errors import ConfigError
from config.limits import Limits
from config.report import Owner, Recipient
from config.settings import Settings
from crawler.http.client import Client
from crawler.http.messages import Request, Response
from crawler.http.routes import Routes
from crawler.http.secrets import read_secret
from frontrank._logs import log
from frontrank._text import duration, printable

TIME_LIMIT = 5.0
_FIRST_WAIT, _LONGEST_WAIT = 5.0, 900.0


def recipients(settings: Settings) -> list[Recipient]:
    return [who for who in (settings.report, *settings.report.owners) if who.has_webhook]


def check_webhooks(settings: Settings) -> None:
    """Raise ConfigError now for a secret that would be missed when there is news."""
    for recipient in recipients(settings):
        _url_of(recipient)


def chat_text(lines: list[str]) -> str:
    """In a chat, <!channel> would call everyone, and <URL|words> would disguise a link."""
    return "\n".join(escape(printable(line), quote=False) for line in lines)


class Courier:
    """Posts, and leaves a webhook that has failed alone for ever longer."""

    def __init__(self) -> None:
        self._failures: dict[str, tuple[float, float]] = {}  # The last wait, and when it ends.

    def is_waiting_for(self, recipient: Recipient) -> bool:
        return time.monotonic() < self._failures.get(_name(recipient), (0, 0))[1]

    async def post(
        self, settings: Settings, recipient: Recipient, message: Mapping[str, object]
    ) -> bool:
        """Whether the message was taken."""
        name = _name(recipient)
        try:
            problem = await _send(settings, _url_of(recipient), message)
        except ConfigError as error:
            problem = str(error)
        last_wait, _ = self._failures.pop(name, (0, 0))
        if problem:
            wait = min(max(2 * last_wait, _FIRST_WAIT), _LONGEST_WAIT)
            self._failures[name] = wait, time.monotonic() + wait
            log.warning("Cannot post to %s: %s. Next try in %s.", name, problem, duration(wait))
        return problem is None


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


async def _send(settings: Settings, url: str, message: Mapping[str, object]) -> str | None:
    """Through the proxy and with the CAs of `[network]`. Return what went wrong, if anything."""
    client = Client(Routes(settings.network), Limits(fetch_seconds=TIME_LIMIT))
    headers, body = {"Content-Type": "application/json"}, json.dumps(message).encode()
    try:
        response = await client.send(Request(url, headers, "POST", body, first_bytes=1024), None)
    finally:
        await client.close()
    return _problem(response, urlsplit(url).hostname or "")


def _problem(response: Response, host: str) -> str | None:
    if response.status is not None:  # The status counts, whatever became of the body.
        return None if 200 <= response.status < 300 else f"it answered {response.status}"
    cause = (response.problem or "no answer").partition(". ")[0]
    return re.sub(re.escape(host), "its host", cause, flags=re.IGNORECASE)
