"""Send the change feed to one index, at least once.

The cursor moves only after the index has answered. A page that it refuses goes on a list of
retries in the same transaction, so it neither holds up the rest nor is lost.
"""

import secrets
import time
from contextlib import aclosing
from dataclasses import replace
from typing import Any

from frontrank.common.errors import UsageError
from frontrank.common.logs import log
from frontrank.common.timing import Timer, backoff
from frontrank.config.changes import Feed
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.crawler.http.routes import Routes
from frontrank.features.changes import deliveries
from frontrank.features.changes.deliveries import Delivery, PageRetry
from frontrank.features.changes.feed import FeedBatch, FeedCursor, read_part
from frontrank.features.changes.opensearch import (
    IndexUnavailable,
    ItemError,
    SearchIndex,
    keeps_source,
)
from frontrank.features.changes.rows import PageChange, RankUpdate, rows_for
from frontrank.features.changes.sweeping import is_crawl_complete, sweep
from frontrank.queries.feeds import feed_statuses
from frontrank.queries.ranks import published
from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.ranks.generations import latest

_ROWS_A_REQUEST = 500
_RETRIES_A_REQUEST = 100
_CHECK_PERIOD = 60.0  # The index is checked even with nothing to send: it may have been deleted.
_WARNINGS_A_REQUEST = 5


class FeedSender:
    def __init__(self, db: Database, settings: Settings, feed: Feed) -> None:
        self._db, self._settings, self.feed = db, settings, feed
        self._routes = Routes(settings.network)
        self._index_check, self._sweep_check = Timer(), Timer()
        self.sent = 0

    async def send_some(self) -> bool:
        """Send one batch, and return whether more is due.

        Raises IndexUnavailable, and keeps its cause for `status`.
        """
        state = (await deliveries.all_deliveries(self._db)).get(self.feed.name)
        state = state or await self._start_copy()
        if not await self._has_work(state):
            return False
        try:
            async with aclosing(SearchIndex(self.feed, self._routes)) as index:
                return await self._send(index, state)
        except (IndexUnavailable, ConfigError, UsageError) as error:
            await deliveries.note_problem(self._db, self.feed.name, str(error))
            if isinstance(error, IndexUnavailable):
                raise
            raise IndexUnavailable(str(error)) from None

    async def _has_work(self, state: Delivery) -> bool:
        db = self._db
        is_due = state.problem or self._index_check.is_new_or_due(_CHECK_PERIOD)
        if is_due or state.sent_through != (await events.latest_moment(db)).batch:
            return await latest(db, "ranks") is not None
        return bool(await deliveries.retries_due(db, state.name, time.time(), 1))

    async def _send(self, index: SearchIndex, state: Delivery) -> bool:
        mapping = await index.mapping()
        self._index_check.done()
        if state.cursor and not await self._is_as_we_left_it(mapping, state):
            log.warning("%s is not as the feed left it, and gets a whole copy.", state.name)
            state.cursor = None
        cursor = FeedCursor.parse(state.cursor) if state.cursor else None
        part, rows = await self._read(cursor, as_whole_pages=not keeps_source(mapping))
        if part.is_reset:  # A first try may have left documents too, which a new copy must clear.
            if cursor:
                log.warning("%s cannot go on from its cursor, and gets a whole copy.", state.name)
            state = await self._start_copy()

        new = replace(state, cursor=str(part.cursor), problem=None)
        if rows or part.is_reset:
            new.stamp = f"{state.copy} {part.cursor.moment.batch} {part.cursor.moment.token!r}"
            await index.set_stamp(mapping, new.stamp)
        errors = await index.write(rows, state.copy)
        self.sent += len(rows) - len(errors)
        is_server_fault = not any(error.is_about_the_page for error in errors.values())
        if part.pages and len(errors) == len(rows) > 1 and is_server_fault:
            status, kind, _ = errors.popitem()[1]  # As on a full disk. The cursor must stay.
            raise IndexUnavailable(f"it refuses every page with {status} ({kind})")
        for id, error in list(errors.items())[:_WARNINGS_A_REQUEST]:
            log.warning("%s refused %s: %.300s", state.name, rows[id].url, error.reason)
        if part.is_last:
            new.sent_through = part.cursor.moment.batch
            if state.needs_sweep and await self._sweep(index, state):
                new.needs_sweep = 0
        if rows or new != state:
            async with self._db.transaction():
                await self._note_outcomes(rows, errors)
                await deliveries.save_delivery(self._db, new)
        return not part.is_last

    async def _read(
        self, cursor: FeedCursor | None, *, as_whole_pages: bool
    ) -> tuple[FeedBatch, dict[int, PageChange]]:
        """Return the feed's next batch, and by URL id its rows with the retries that are due."""
        db, name, ranking = self._db, self.feed.name, self.feed.ranking
        async with db.snapshot():
            part = await read_part(db, cursor, _ROWS_A_REQUEST, ranking)
            retries = await deliveries.retries_due(db, name, time.time(), _RETRIES_A_REQUEST)
            whole = [retry.url_id for retry in retries]
            if as_whole_pages:
                whole += [id for id, row in part.pages.items() if isinstance(row, RankUpdate)]
            return part, part.pages | await rows_for(await published(db), ranking, whole)

    async def _sweep(self, index: SearchIndex, state: Delivery) -> bool:
        """Sweep when a copy has just ended, and when the crawl is complete. Return if it is."""
        has_just_copied = state.sent_through is None
        if not (has_just_copied or self._sweep_check.is_new_or_due(_CHECK_PERIOD)):
            return False
        self._sweep_check.done()
        is_complete = await is_crawl_complete(self._db)
        if has_just_copied or is_complete:
            await sweep(self._db, self._settings, index, state.copy, is_complete=is_complete)
        return is_complete

    async def _start_copy(self) -> Delivery:
        """Begin a whole copy. The lag and the problem that `status` shows carry over."""
        state = Delivery(self.feed.name, secrets.token_hex(8), time.time())
        for status in await feed_statuses(self._db):
            if status.index == state.name:
                state.started_at -= status.lag_seconds
                state.problem = status.problem
        async with self._db.transaction():
            await deliveries.drop_delivery(self._db, state.name)
            await deliveries.save_delivery(self._db, state)
        return state

    async def _is_as_we_left_it(self, mapping: dict[str, Any], state: Delivery) -> bool:
        """Return whether the index's stamp is one that this store wrote.

        A restored backup winds our cursor back, so only the index can tell that it is ahead.
        After a kill it is ahead too, but at a moment that our log has.
        """
        found = str(mapping.get("_meta", {}).get("frontrank"))
        if found == state.stamp:
            return True
        try:
            (copy, moment), (_, ours) = _read_stamp(found), _read_stamp(state.stamp or "")
        except ValueError:
            return False
        return copy == state.copy and moment > ours and await events.has_moment(self._db, moment)

    async def _note_outcomes(
        self, rows: dict[int, PageChange], errors: dict[int, ItemError]
    ) -> None:
        waiting = await deliveries.retries_of(self._db, self.feed.name, rows)
        # A new score that is taken does not make up for a text that was not.
        done = [id for id in waiting if id not in errors and not isinstance(rows[id], RankUpdate)]
        retries = []
        for id, error in errors.items():
            attempts = waiting[id].attempts + 1 if id in waiting else 1
            delay = backoff(attempts, first=1.0, cap=3600.0)
            summary = f"{error.status or ''} {error.kind}".strip()
            if not (id in waiting and isinstance(rows[id], RankUpdate)):
                retries.append(PageRetry(id, attempts, time.time() + delay, summary))
        await deliveries.save_retries(self._db, self.feed.name, retries, done)


def _read_stamp(stamp: str) -> tuple[str, events.Moment]:
    """Return the copy that an index holds, and the last moment that was sent to it."""
    copy, batch, token = stamp.split()
    return copy, events.Moment(int(batch), float(token))
