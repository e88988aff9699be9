"""Send the change feed to one index, at least once.

The cursor moves only after the index has answered. A page that it refuses goes on a list of
retries in the same transaction, so it neither holds up the rest nor is lost.
"""

import secrets
import time
from contextlib import aclosing, suppress
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

from frontrank.common.errors import ConfigError, UsageError
from frontrank.common.logs import log
from frontrank.common.timing import Timer, backoff
from frontrank.config.changes import Feed
from frontrank.config.settings import Settings
from frontrank.crawler.http.routes import Routes
from frontrank.crawler.urls import origin_of
from frontrank.features.changes.feed import (
    FeedBatch,
    FeedCursor,
    PageChange,
    RankUpdate,
    read_part,
    rows_for,
)
from frontrank.features.changes.opensearch import (
    IndexUnavailable,
    ItemError,
    SearchIndex,
    keeps_source,
)
from frontrank.queries.feeds import feed_statuses
from frontrank.queries.ranks import published
from frontrank.queries.rules import url_filter_for
from frontrank.storage import events
from frontrank.storage.database import Database
from frontrank.storage.hosts import notable_hosts, with_pages
from frontrank.storage.ranks.generations import latest
from frontrank.storage.records import Dropped, State
from frontrank.storage.urls import rows_by_url

_ROWS_A_REQUEST = 500
_RETRIES_A_REQUEST = 100
_CHECK_PERIOD = 60.0  # The index is checked even with nothing to send: it may have been deleted.
_WARNINGS_A_REQUEST = 5
# Until a page has failed three times, it may yet turn out to lead to others.
_UNVISITED = f"""
    SELECT 1 FROM url_rows JOIN hosts ON hosts.id = host_id WHERE dropped = 0 AND trouble IS NULL
    AND (state = '{State.QUEUED}'
        OR (state = '{State.FAILED}' AND worked_at IS NULL AND attempts < 3))
    LIMIT 1"""


@dataclass(slots=True)
class _Delivery:
    """A row of the table `feeds`, whose columns are explained in the schema."""

    name: str
    copy: str
    started_at: float
    cursor: str | None = None
    stamp: str | None = None
    sent_through: int | None = None
    problem: str | None = None
    needs_sweep: int = 1


_COLUMNS = [field.name for field in fields(_Delivery)]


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
        db, name = self._db, self.feed.name
        rows = await db.fetch(f"SELECT {', '.join(_COLUMNS)} FROM feeds WHERE name = ?", name)
        state = _Delivery(*rows[0]) if rows else await self._start_copy()
        if not await self._has_work(state):
            return False
        try:
            async with aclosing(SearchIndex(self.feed, self._routes)) as index:
                return await self._send(index, state)
        except (IndexUnavailable, ConfigError, UsageError) as error:
            await db.execute("UPDATE feeds SET problem = ? WHERE name = ?", str(error), name)
            if isinstance(error, IndexUnavailable):
                raise
            raise IndexUnavailable(str(error)) from None

    async def retries_due(self, by: float) -> list[int]:
        """Return the ids of the first pages that were refused, and are due again by a time."""
        sql = "SELECT url_id FROM feed_retries WHERE feed = ? AND due_at <= ? ORDER BY due_at"
        return await self._db.column(f"{sql} LIMIT {_RETRIES_A_REQUEST}", self.feed.name, by)

    async def _has_work(self, state: _Delivery) -> bool:
        is_due = state.problem or self._index_check.is_new_or_due(_CHECK_PERIOD)
        if is_due or state.sent_through != (await events.latest_moment(self._db)).batch:
            return await latest(self._db, "ranks") is not None
        return bool(await self.retries_due(time.time()))

    async def _send(self, index: SearchIndex, state: _Delivery) -> bool:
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
            if state.needs_sweep and await self._sweep_if_due(index, state):
                new.needs_sweep = 0
        if rows or new != state:
            async with self._db.transaction():
                await self._note_outcomes(rows, errors)
                await self._db.upsert("feeds", _COLUMNS, [astuple(new)])
        return not part.is_last

    async def _read(
        self, cursor: FeedCursor | None, *, as_whole_pages: bool
    ) -> tuple[FeedBatch, dict[int, PageChange]]:
        """Return the feed's next batch, and by URL id its rows with the retries that are due."""
        db, ranking = self._db, self.feed.ranking
        async with db.snapshot():
            part = await read_part(db, cursor, _ROWS_A_REQUEST, ranking)
            whole = await self.retries_due(time.time())
            if as_whole_pages:
                whole += [id for id, row in part.pages.items() if isinstance(row, RankUpdate)]
            return part, part.pages | await rows_for(await published(db), ranking, whole)

    async def _sweep_if_due(self, index: SearchIndex, state: _Delivery) -> bool:
        """Sweep when a copy has just ended, and when the crawl is complete. Return if it is."""
        has_just_copied = state.sent_through is None
        if not (has_just_copied or self._sweep_check.is_new_or_due(_CHECK_PERIOD)):
            return False
        self._sweep_check.done()
        is_complete = not await self._db.fetch(_UNVISITED)
        if has_just_copied or is_complete:
            await self._sweep(index, state.copy, is_complete=is_complete)
        return is_complete

    async def _sweep(self, index: SearchIndex, copy: str, *, is_complete: bool) -> None:
        """Delete those documents of earlier copies for which there is evidence that they are gone.

        This store may know less than the one before it: it may be a trial, or a replacement that
        is still crawling. So it must once have had the page, or else be complete and cover it.
        """
        db, url_filter = self._db, await url_filter_for(self._db, self._settings)
        down = {host.origin for host in await notable_hosts(db) if host.trouble}
        async for urls in index.stale_documents(copy):
            rows, gone = await rows_by_url(db, urls.values()), []
            crawled = await with_pages(db, set(map(origin_of, urls.values()))) - down
            for id, url in urls.items():
                row, is_admitted = rows.get(url), url_filter.admit(url).state is State.QUEUED
                was_lost = row and (row.worked_at is not None or row.dropped == Dropped.FORGOTTEN)
                is_reachable = origin_of(url) in crawled and not (row and row.state is State.FAILED)
                if was_lost or (is_complete and is_admitted and is_reachable):
                    gone.append(id)
            await index.delete(gone)

    async def _start_copy(self) -> _Delivery:
        """Begin a whole copy. The lag and the problem that `status` shows carry over."""
        state = _Delivery(self.feed.name, secrets.token_hex(8), time.time())
        for status in await feed_statuses(self._db):
            if status.index == state.name:
                state.started_at -= status.lag_seconds
                state.problem = status.problem
        async with self._db.transaction():
            await self._db.execute("DELETE FROM feed_retries WHERE feed = ?", state.name)
            await self._db.upsert("feeds", _COLUMNS, [astuple(state)])
        return state

    async def _is_as_we_left_it(self, mapping: dict[str, Any], state: _Delivery) -> bool:
        """Return whether the index's stamp is one that this store wrote.

        A restored backup winds our cursor back, so only the index can tell that it is ahead.
        After a kill it is ahead too, but at a moment that our log has.
        """
        found = str(mapping.get("_meta", {}).get("frontrank"))
        if found == state.stamp:
            return True
        with suppress(ValueError):
            (copy, batch, token), (_, our_batch, _) = found.split(), (state.stamp or "").split()
            if copy == state.copy and int(batch) > int(our_batch):
                return await events.has_moment(self._db, events.Moment(int(batch), float(token)))
        return False

    async def _note_outcomes(
        self, rows: dict[int, PageChange], errors: dict[int, ItemError]
    ) -> None:
        """Replace the retries of the pages that were sent by those of the pages that failed."""
        # A new score, taken or not, makes no difference to a text that was refused.
        pages = [id for id, row in rows.items() if not isinstance(row, RankUpdate)]
        sql = "DELETE FROM feed_retries WHERE feed = ? AND url_id IN (??)"
        earlier = await self._db.mapping(f"{sql} RETURNING url_id, attempts", self.feed.name, pages)
        retries = []
        for id, error in errors.items():
            attempts = earlier.get(id, 0) + 1
            due_at = time.time() + backoff(attempts, first=1.0, cap=3600.0)
            summary = f"{error.status or ''} {error.kind}".strip()
            retries.append((self.feed.name, id, attempts, due_at, summary))
        columns = ("feed", "url_id", "attempts", "due_at", "error")
        await self._db.insert("feed_retries", columns, retries, "DO NOTHING")
