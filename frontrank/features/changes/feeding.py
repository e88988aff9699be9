"""When the `[[feeds]]` are sent: by `serve` as changes come, by `crawl` at its end, by `forget`."""

import asyncio
import time
from contextlib import aclosing

from frontrank.common.errors import ConfigError, JobError
from frontrank.common.logs import log
from frontrank.common.text import counted
from frontrank.common.timing import backoff
from frontrank.config.changes import Feed
from frontrank.config.ranking import all_rankings, named
from frontrank.config.settings import Settings
from frontrank.crawler.http.routes import Routes
from frontrank.features.changes.feed import page_id
from frontrank.features.changes.opensearch import IndexUnavailable, SearchIndex, authorization
from frontrank.features.changes.sender import FeedSender
from frontrank.queries.feeds import feed_statuses
from frontrank.service.jobs import Job
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.storage.urls import urls_by_id

_IDLE_DELAY = 1.0  # Seconds, in which changes gather for the next request.
_LONGEST_RETRY_AFTER = 900.0
# `crawl` gives an index up after so many failures in a row, or if it would have to wait longer.
_MAX_FAILURES, _LONGEST_WAIT = 4, 10.0


def check_feeds(settings: Settings) -> None:
    """Raise ConfigError now for a secret or a ranking that would be missed later."""
    for feed in settings.feeds:
        authorization(feed)
        named(feed.ranking, all_rankings(settings.rank, settings.rankings))


class _PacedSender:
    """A sender that leaves an index alone for ever longer while it fails."""

    def __init__(self, db: Database, settings: Settings, feed: Feed) -> None:
        self._name, self._sender = feed.name, FeedSender(db, settings, feed)
        self._failures, self._due_at = 0, 0.0
        self._error: IndexUnavailable | None = None

    async def step(self) -> float:
        """Send what is due, and return the seconds until the next step."""
        if (left := self._due_at - time.monotonic()) > 0:
            return left
        try:
            delay = 0.0 if await self._sender.send_some() else _IDLE_DELAY
        except IndexUnavailable as error:
            self._failures += 1
            delay = backoff(self._failures, first=1.0, cap=60.0, factor=2)
            delay = max(delay, min(error.retry_after or 0, _LONGEST_RETRY_AFTER))
            if str(error) != str(self._error):
                log.warning("Cannot feed %s: %s.", self._name, error)
            self._error = error
        else:
            if self._error:
                log.info("%s is fed again.", self._name)
            self._failures, self._error = 0, None
        self._due_at = time.monotonic() + delay
        return delay

    async def send_to_the_end(self) -> None:
        """Step until nothing is due soon, or the index is given up."""
        while True:
            delay, soon = await self.step(), time.time() + _LONGEST_WAIT
            if self._error:
                is_refused = self._error.status in (401, 403)
                if is_refused or self._failures == _MAX_FAILURES or delay > _LONGEST_WAIT:
                    return
            elif delay and not await self._sender.retries_due(soon):
                log.info("Sent %s to %s.", counted(self._sender.sent, "change"), self._name)
                return
            await asyncio.sleep(delay)


class FeedJob(Job):
    def __init__(self, db: Database, settings: Settings) -> None:
        self._feeds = [_PacedSender(db, settings, feed) for feed in settings.feeds]

    async def step(self) -> float:
        return min(await asyncio.gather(*(feed.step() for feed in self._feeds)))


async def send_all(settings: Settings) -> None:
    """Bring every index up to date, or raise JobError once the others are."""
    async with open_store(settings.db) as db:
        if not await db.try_lock("feed"):
            return  # A daemon that shares the store sends them.
        for feed in settings.feeds:
            await _PacedSender(db, settings, feed).send_to_the_end()
        names = {feed.name for feed in settings.feeds}
        failed = [feed for feed in await feed_statuses(db) if feed.index in names and feed.problem]
    if failed:
        causes = " ".join(f"{feed.index} is not up to date: {feed.problem}." for feed in failed)
        raise JobError(f"{causes} The crawl is saved, and the next run sends the rest.")


async def delete_forgotten(db: Database, settings: Settings, ids: list[int]) -> None:
    """Delete forgotten pages from every index that this store feeds, ahead of any backlog.

    The log has these deletions too, so if an index is away, the feed makes them later.
    """
    if not (fed := await db.column("SELECT name FROM feeds ORDER BY name")):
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
