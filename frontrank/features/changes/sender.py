"""Sending the change feed to one index, at least once.

The cursor moves only after the index has answered. A page that it refuses goes on a list of
retries in the same transaction, so it neither holds up the rest nor is lost.
"""

import secrets
import time
from collections.abc import Mapping
from contextlib import aclosing
from dataclasses import replace
from typing import Any

from frontrank.common.logs import log
from frontrank.config.changes import Feed
from frontrank.config.errors import ConfigError
from frontrank.crawler.http.routes import Routes
from frontrank.features.changes.cursor import Cursor
from frontrank.features.changes.feed import read_part
from frontrank.features.changes.opensearch import Index, ItemError, Unavailable, bulk_item
from frontrank.features.changes.rows import PageChange, Rank, Reset, rows_for
from frontrank.queries.ranks import published
from frontrank.storage import deliveries, events
from frontrank.storage.database import Database
from frontrank.storage.deliveries import Delivery, Retry
from frontrank.storage.generations import latest

_ROWS_A_REQUEST = 500
_RETRIES_A_REQUEST = 100
_LONGEST_RETRY_WAIT = 3600.0
_CHECK_INDEX_EVERY = 60.0  # Even with nothing to send, since it may have been deleted.
_WARNINGS_A_REQUEST = 5


class Sender:
    def __init__(self, db: Database, feed: Feed, routes: Routes) -> None:
        self._db, self.feed, self._routes = db, feed, routes
        self._next_check = 0.0
        self.sent = 0

    async def send_some(self) -> bool:
        """Tell if more is due. Raises Unavailable, and keeps its cause for `status`."""
        state = (await deliveries.all_deliveries(self._db)).get(self.feed.name)
        state = state or await self._start_copy(None)
        if not await self._has_work(state):
            return False
        try:
            async with aclosing(Index(self.feed, self._routes)) as index:
                return await self._send(index, state)
        except (Unavailable, ConfigError) as error:
            await deliveries.note_problem(self._db, self.feed.name, str(error))
            raise error if isinstance(error, Unavailable) else Unavailable(str(error)) from None

    async def _has_work(self, state: Delivery) -> bool:
        db, is_due = self._db, state.problem or time.monotonic() >= self._next_check
        if is_due or state.sent_through != (await events.latest_moment(db)).batch:
            return await latest(db, "ranks") is not None
        return bool(await deliveries.retries_due(db, state.name, time.time(), 1))

    async def _send(self, index: Index, state: Delivery) -> bool:
        mapping = await index.mapping()
        self._next_check = time.monotonic() + _CHECK_INDEX_EVERY
        if not state.cursor:  # An earlier try may have left documents, which this copy must clear.
            state = await self._start_copy(state)
        elif not await self._is_as_we_left_it(mapping, state):
            log.warning("%s is not as the feed left it, and gets a whole copy.", state.name)
            state = await self._start_copy(state)
        cursor = Cursor.parse(state.cursor) if state.cursor else None
        async with self._db.snapshot():
            part = await read_part(self._db, cursor, _ROWS_A_REQUEST)
            retried = await self._due_retries()
        if cursor and part.rows[:1] == [Reset("reset")]:
            log.warning("%s was away for longer than the log, and gets a whole copy.", state.name)
            state = await self._start_copy(state)
        pairs = zip(part.url_ids, part.rows, strict=True)
        rows = {id: row for id, row in pairs if id is not None and not isinstance(row, Reset)}
        rows |= retried

        new = replace(state, cursor=str(part.cursor), problem=None)
        if rows or not state.cursor:
            new.stamp = _stamp(state.copy, part.cursor.moment)
            if new.stamp != _stamp_in(mapping):
                await index.set_stamp(mapping, new.stamp)
        errors = await self._deliver(index, rows, state.copy)
        if len(rows) > len(retried):
            _refuse_if_none_was_taken(len(rows), list(errors.values()))
        for id, error in list(errors.items())[:_WARNINGS_A_REQUEST]:
            log.warning("%s refused %s: %.300s", state.name, rows[id].url, error.reason)
        is_copying = state.sent_through is None
        if part.is_last and not (is_copying and await index.delete_other_copies(state.copy)):
            new.sent_through = part.cursor.moment.batch
        if rows or new != state:
            async with self._db.transaction():
                await self._note_outcomes(rows, errors)
                await deliveries.save_delivery(self._db, new)
        return not part.is_last or new.sent_through is None

    async def _start_copy(self, old: Delivery | None) -> Delivery:
        since = await deliveries.behind_since(self._db, old) if old else None
        state = Delivery(self.feed.name, secrets.token_hex(8), since or time.time())
        state.problem = old.problem if old else None
        async with self._db.transaction():
            await deliveries.drop_delivery(self._db, state.name)
            await deliveries.save_delivery(self._db, state)
        return state

    async def _is_as_we_left_it(self, mapping: dict[str, Any], state: Delivery) -> bool:
        """A restored backup winds our cursor back, so only the index can tell that it is ahead.

        After a kill it is ahead too, but at a moment that our log has.
        """
        found = _stamp_in(mapping)
        if found == state.stamp:
            return True
        try:
            (copy, moment), (_, ours) = _read_stamp(found), _read_stamp(state.stamp or "")
        except ValueError:
            return False
        return copy == state.copy and moment > ours and await events.has_moment(self._db, moment)

    async def _due_retries(self) -> dict[int, PageChange]:
        due = await deliveries.retries_due(
            self._db, self.feed.name, time.time(), _RETRIES_A_REQUEST
        )
        return await rows_for(await published(self._db), [r.url_id for r in due]) if due else {}

    async def _deliver(
        self, index: Index, rows: Mapping[int, PageChange], copy: str
    ) -> dict[int, ItemError]:
        results = await index.bulk([bulk_item(row, copy) for row in rows.values()]) if rows else []
        errors = {id: error for id, error in zip(rows, results, strict=True) if error}
        self.sent += len(rows) - len(errors)
        return errors

    async def _note_outcomes(
        self, rows: Mapping[int, PageChange], errors: Mapping[int, ItemError]
    ) -> None:
        waiting = await deliveries.retries_of(self._db, self.feed.name, rows)
        # A new score that is taken does not make up for a text that was not.
        done = [id for id in waiting if id not in errors and not isinstance(rows[id], Rank)]
        retries = []
        for id, error in errors.items():
            attempts = waiting[id].attempts + 1 if id in waiting else 1
            wait = min(4.0 ** min(attempts - 1, 10), _LONGEST_RETRY_WAIT)
            words = f"{error.status or ''} {error.kind}".strip()
            if not (id in waiting and isinstance(rows[id], Rank)):
                retries.append(Retry(id, attempts, time.time() + wait, words))
        await deliveries.save_retries(self._db, self.feed.name, retries, done)


def _refuse_if_none_was_taken(count: int, errors: list[ItemError]) -> None:
    """As when the server's disk is full. The cursor stays, and the list of retries stays short."""
    if len(errors) == count > 1 and not any(error.is_about_the_page for error in errors):
        raise Unavailable(f"it refuses every page with {errors[0].status} ({errors[0].kind})")


def _stamp(copy: str, moment: events.Moment) -> str:
    return f"{copy} {moment.batch} {moment.token!r}"


def _read_stamp(stamp: str) -> tuple[str, events.Moment]:
    copy, batch, token = stamp.split()
    return copy, events.Moment(int(batch), float(token))


def _stamp_in(mapping: dict[str, Any]) -> str:
    return str(mapping.get("_meta", {}).get("frontrank"))
