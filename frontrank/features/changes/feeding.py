"""When the `[[feeds]]` are sent: by `serve` as changes come, by `crawl` at its end, by `forget`."""

import asyncio
import time
from contextlib import aclosing, suppress

from frontrank.common.errors import JobError
from frontrank.common.logs import log
from frontrank.common.text import counted, duration
from frontrank.common.timing import backoff
from frontrank.config.errors import ConfigError
from frontrank.config.ranking import all_rankings, named
from frontrank.config.settings import Settings
from frontrank.crawler.http.routes import Routes
from frontrank.features.changes import deliveries
from frontrank.features.changes.opensearch import IndexUnavailable, SearchIndex, authorization
from frontrank.features.changes.rows import page_id
from frontrank.features.changes.sender import FeedSender
from frontrank.queries.feeds import feed_statuses
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.urls import urls_by_id

_IDLE_DELAY = 1.0  # Seconds, in which changes gather for the next request.
_LONGEST_RETRY_AFTER = 900.0
_TIMEOUT = 10.0  # How long `crawl` waits at a stretch for an index that takes nothing.


def check_feeds(settings: Settings) -> None:
    """Raise ConfigError now for a secret or a ranking that would be missed later."""
    for feed in settings.feeds:
        authorization(feed)
        named(feed.ranking, all_rankings(settings.rank, settings.rankings))


def _retry_delay(failures: int, error: IndexUnavailable) -> float:
    delay = backoff(failures, first=1.0, cap=60.0, factor=2)
    return max(delay, min(error.retry_after or 0, _LONGEST_RETRY_AFTER))


class _BackingOff:
    """A sender that leaves an index alone for ever longer while it fails."""

    def __init__(self, sender: FeedSender) -> None:
        self._sender, self._failures, self._due_at = sender, 0, 0.0
        self._cause: str | None = None

    async def step(self) -> float:
        """Send what is due, and return the seconds until the next step."""
        if (left := self._due_at - time.monotonic()) > 0:
            return left
        name = self._sender.feed.name
        try:
            delay = 0.0 if await self._sender.send_some() else _IDLE_DELAY
        except IndexUnavailable as error:
            self._failures += 1
            delay = _retry_delay(self._failures, error)
            if str(error) != self._cause:
                self._cause = str(error)
                log.warning("Cannot feed %s: %s. Next try in %s.", name, error, duration(delay))
        else:
            if self._failures:
                log.info("%s is fed again.", name)
            self._failures, self._cause = 0, None
        self._due_at = time.monotonic() + delay
        return delay


class FeedJob:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._feeds = [_BackingOff(FeedSender(db, settings, feed)) for feed in settings.feeds]

    async def step(self) -> float:
        return min(await asyncio.gather(*(feed.step() for feed in self._feeds)))

    async def finish(self) -> None:
        """Do nothing. The cursor is in the store, so the next run sends the rest."""


async def send_all(settings: Settings) -> None:
    """Bring every index up to date, or raise JobError once the others are."""
    async with open_store(settings.db) as db:
        if not await db.try_lock("feed"):
            return  # A daemon that shares the store sends them.
        for feed in settings.feeds:
            sender = FeedSender(db, settings, feed)
            with suppress(IndexUnavailable):
                await _send_to_the_end(db, sender)
                log.info("Sent %s to %s.", counted(sender.sent, "change"), feed.name)
        names = {feed.name for feed in settings.feeds}
        failed = [feed for feed in await feed_statuses(db) if feed.index in names and feed.problem]
    if failed:
        causes = " ".join(f"{feed.index} is not up to date: {feed.problem}." for feed in failed)
        raise JobError(f"{causes} The crawl is saved, and the next run sends the rest.")


async def _send_to_the_end(db: Database, sender: FeedSender) -> None:
    failures, waited, sent = 0, 0.0, 0
    while True:
        try:
            if await sender.send_some():
                continue
            soon = time.time() + _TIMEOUT
            if not (due := await deliveries.retries_due(db, sender.feed.name, soon, 1)):
                return
            await asyncio.sleep(due[0].due_at - time.time())
        except IndexUnavailable as error:
            if sender.sent > sent:  # Progress starts the timeout again.
                failures, waited, sent = 0, 0.0, sender.sent
            failures += 1
            delay = _retry_delay(failures, error)
            waited += delay
            if waited > _TIMEOUT or error.status in (401, 403):
                raise
            await asyncio.sleep(delay)


async def delete_forgotten(db: Database, settings: Settings, ids: list[int]) -> None:
    """Delete forgotten pages from every index that this store feeds, ahead of any backlog.

    The log has these deletions too, so if an index is away, the feed makes them later.
    """
    if not (fed := await deliveries.all_deliveries(db)):
        return
    feeds, problems = {feed.name: feed for feed in settings.feeds}, []
    page_ids = list(map(page_id, (await urls_by_id(db, ids)).values()))
    for name in fed:
        try:
            if name not in feeds:
                raise ConfigError("the config file has no [[feeds]] table for it")
            async with aclosing(SearchIndex(feeds[name], Routes(settings.network))) as index:
                await index.delete(page_ids)
        except (IndexUnavailable, ConfigError) as error:
            problems.append(f"{name} may still have what was forgotten: {error}.")
    if not problems:
        return
    async with db.transaction():
        is_running = await db.is_being_crawled()
    if not is_running:
        fix = "The store is erased. Run `frontrank crawl` with that feed, which deletes it there."
        raise JobError(f"{' '.join(problems)} {fix}")
    log.warning("%s The running crawl deletes it as soon as it can.", " ".join(problems))
