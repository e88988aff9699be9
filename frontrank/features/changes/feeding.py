"""When the `[[feeds]]` are sent: by `serve` as changes come, and by `crawl` at its end."""

import asyncio
import time
from contextlib import suppress

from frontrank.common.errors import JobError
from frontrank.common.logs import log
from frontrank.common.text import counted, duration
from frontrank.config.settings import Settings
from frontrank.crawler.http.routes import Routes
from frontrank.features.changes.opensearch import Unavailable, authorization
from frontrank.features.changes.sender import Sender
from frontrank.queries.feeds import feed_statuses
from frontrank.storage import deliveries
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store

_GATHERING = 1.0  # Seconds.
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0
_LONGEST_RETRY_AFTER = 900.0
_PATIENCE = 10.0  # How long `crawl` waits at a stretch for an index that takes nothing.


def check_feeds(settings: Settings) -> None:
    """Raise ConfigError now for a secret that would be missed when there is news."""
    for feed in settings.feeds:
        authorization(feed)


class _Paced:
    """A sender that leaves an index in trouble alone for ever longer."""

    def __init__(self, sender: Sender) -> None:
        self.sender = sender
        self._wait = self._due_at = 0.0
        self._cause: str | None = None

    async def step(self) -> float:
        """Return the seconds until the next."""
        if (left := self._due_at - time.monotonic()) > 0:
            return left
        try:
            has_more = await self.sender.send_some()
        except Unavailable as error:
            self._wait = min(max(2 * self._wait, _FIRST_WAIT), _LONGEST_WAIT)
            rest = max(self._wait, min(error.wait or 0, _LONGEST_RETRY_AFTER))
            if str(error) != self._cause:
                name, self._cause = self.sender.feed.name, str(error)
                log.warning("Cannot feed %s: %s. Next try in %s.", name, error, duration(rest))
        else:
            if self._cause:
                log.info("%s is fed again.", self.sender.feed.name)
            self._wait, self._cause, rest = 0.0, None, 0.0 if has_more else _GATHERING
        self._due_at = time.monotonic() + rest
        return rest


class FeedJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        routes = Routes(settings.network)
        self._feeds = [_Paced(Sender(db, feed, routes)) for feed in settings.feeds]

    async def step(self) -> float:
        return min(await asyncio.gather(*(feed.step() for feed in self._feeds)))

    async def finish(self) -> None:
        """The cursor is in the store, so the next run sends the rest."""


async def send_all(settings: Settings) -> None:
    """Bring every index up to date, or raise JobError once the others are."""
    async with open_store(settings.db) as db:
        if not await db.try_lock("feed"):
            return  # A daemon that shares the store sends them.
        routes = Routes(settings.network)
        for feed in settings.feeds:
            sender = Sender(db, feed, routes)
            with suppress(Unavailable):
                await _send_to_the_end(db, sender)
                log.info("Sent %s to %s.", counted(sender.sent, "change"), feed.name)
        names = {feed.name for feed in settings.feeds}
        failed = [feed for feed in await feed_statuses(db) if feed.index in names and feed.problem]
    if failed:
        causes = " ".join(f"{feed.index} is not up to date: {feed.problem}." for feed in failed)
        raise JobError(f"{causes} The crawl is saved, and the next run sends the rest.")


async def _send_to_the_end(db: Database, sender: Sender) -> None:
    wait, waited, sent = _FIRST_WAIT, 0.0, 0
    while True:
        try:
            if await sender.send_some():
                continue
            soon = time.time() + _PATIENCE
            if not (due := await deliveries.retries_due(db, sender.feed.name, soon, 1)):
                return
            await asyncio.sleep(due[0].due_at - time.time())
        except Unavailable as error:
            if sender.sent > sent:
                wait, waited, sent = _FIRST_WAIT, 0.0, sender.sent
            rest = max(wait, error.wait or 0)
            wait, waited = 2 * wait, waited + rest
            if waited > _PATIENCE or error.status in (401, 403):
                raise
            await asyncio.sleep(rest)
