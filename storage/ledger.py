"""The one way to change a URL's state, so that counts, history and the log always agree with them.

For example:

    async with editing(db) as ledger:
        for row in await ledger.load(ids):
            row.due_at = now
"""

import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from operator import attrgetter

from frontrank.storage.content.listing import Revision, forget_events, is_live, page_events
from frontrank.storage.database import Database, Row
from frontrank.storage.events import Event, append
from frontrank.storage.records import Dropped, State, UrlRow
from frontrank.storage.urls import COLUMNS, key_of, path_of, rows_by_id

_HISTORY_KEPT = 20
_ROWS_A_TRANSACTION = 5000
_CHANGEABLE = [*COLUMNS[COLUMNS.index("state") :], "id"]
_SET_WHEN_FOUND = ["id", *COLUMNS[2 : COLUMNS.index("http_status")], "due_at", "cause"]
_values = attrgetter(*COLUMNS)
_place_in_graph = attrgetter("state", "http_status", "dropped", "entry", "target_id")
_response = attrgetter("state", "http_status", "doubted")


class Ledger:
    """The rows that one transaction has read. Change them in place; the end of it saves them."""

    def __init__(self, db: Database, seq: int, next_id: int) -> None:
        self.db, self.seq = db, seq
        self._first_new_id = self._next_id = next_id
        self.added: dict[str, int] = {}  # No query finds these until the end.
        self._rows: dict[int, UrlRow] = {}
        self._before: dict[int, UrlRow] = {}  # A copy of each row as it was read.
        self._revisions: dict[int, Revision] = {}

    def __getitem__(self, id: int) -> UrlRow:
        return self._rows[id]

    async def load(self, ids: Iterable[int]) -> list[UrlRow]:
        wanted = list(ids)
        self.take_up((await rows_by_id(self.db, set(wanted).difference(self._rows))).values())
        return [self._rows[id] for id in wanted]

    def take_up(self, rows: Iterable[UrlRow]) -> list[UrlRow]:
        """Follow rows that were read in this transaction. Change those that this returns."""
        followed = []
        for row in rows:
            if row.id not in self._rows:
                self._rows[row.id], self._before[row.id] = row, UrlRow(*_values(row))
            followed.append(self._rows[row.id])
        return followed

    def add(self, url: str, host_id: int, found_on: int | None, now: float) -> UrlRow:
        """Add a queued row for a URL that the caller found to be unknown, in this transaction."""
        whole_seconds = now // 1  # SQLite stores these in half the room.
        row = UrlRow(self._next_id, url, host_id, found_on, whole_seconds, State.QUEUED)
        self._rows[row.id] = row
        self.added[url] = row.id
        self._next_id += 1
        return row

    def is_new(self, row: UrlRow) -> bool:
        return row.id >= self._first_new_id

    def announce(self, row: UrlRow) -> None:
        """Put a row in the change feed because its links or its text changed."""
        row.seq = self.seq

    def revise(self, row: UrlRow, revision: Revision) -> None:
        """Tell the log what became of a page's document. All else it sees from the row."""
        self._revisions[row.id] = revision

    def rows(self) -> Iterable[UrlRow]:
        return self._rows.values()

    async def _save(self) -> None:
        new = [row for row in self._rows.values() if self.is_new(row)]
        as_found = attrgetter(*_SET_WHEN_FOUND)
        found = [(path_of(row.url), *as_found(row)) for row in new]
        await self.db.insert("url_rows", ["path", *_SET_WHEN_FOUND], found)
        keys = sorted((key_of(row.url), row.id) for row in new)
        await self.db.insert("url_keys", ("url_key", "id"), keys)
        counts = Counter((row.state, row.host_id) for row in new)
        changed = [row for row in new if row.visited_at or row.target_id is not None]
        history = [_history_line(row) for row in changed if row.visited_at]
        revisited = []
        for row in changed:
            self.announce(row)
        for id, before in self._before.items():
            if (row := self._rows[id]) == before:
                continue
            changed.append(row)
            counts[before.state, row.host_id] -= 1
            counts[row.state, row.host_id] += 1
            if _place_in_graph(row) != _place_in_graph(before):
                self.announce(row)
            if _response(row) != _response(before) and row.visited_at != before.visited_at:
                history.append(_history_line(row))
                if before.visited_at is not None:
                    revisited.append(id)
        await self.db.update("url_rows", _CHANGEABLE, list(map(attrgetter(*_CHANGEABLE), changed)))
        await self.db.insert(
            "counts",
            ("state", "host_id", "urls"),
            [(*key, change) for key, change in counts.items() if change],
            "(state, host_id) DO UPDATE SET urls = counts.urls + excluded.urls",
        )
        await _add_history(self.db, history, revisited)
        if events := await self._events(changed):
            await append(self.db, events)

    async def _events(self, changed: list[UrlRow]) -> list[Event]:
        pages, forgotten, now = [], {}, time.time()
        for id in sorted({row.id for row in changed}.union(self._revisions)):
            row, before = self._rows[id], self._before.get(id)
            was_live = before is not None and _is_live(before)
            if row.dropped == Dropped.FORGOTTEN:
                if before and before.dropped != Dropped.FORGOTTEN:
                    forgotten[id] = was_live
            elif id in self._revisions or was_live != _is_live(row):
                pages.append((row, was_live))
        events = await page_events(self.db, pages, self._revisions, now)
        return events + await forget_events(self.db, forgotten, now)


@asynccontextmanager
async def editing(db: Database) -> AsyncIterator[Ledger]:
    """Open a write transaction with a ledger, whose rows are saved when the block ends.

    Writers take turns, which keeps ids dense and lets one counter order all changes.
    """
    async with db.transaction():
        [(seq, next_id)] = await db.fetch(
            "UPDATE clock SET seq = seq + 1"
            " RETURNING seq, (SELECT coalesce(max(id) + 1, 0) FROM urls)"
        )
        ledger = Ledger(db, seq, next_id)
        yield ledger
        await ledger._save()


async def edit_each(db: Database, ids: Sequence[int], change: Callable[[UrlRow], object]) -> None:
    """Change many rows, in transactions that are short enough to let other writers in."""
    for start in range(0, len(ids), _ROWS_A_TRANSACTION):
        async with editing(db) as ledger:
            for row in await ledger.load(ids[start : start + _ROWS_A_TRANSACTION]):
                change(row)


def _is_live(row: UrlRow) -> bool:
    return is_live(row.state, row.dropped, row.worked_at)


def _history_line(row: UrlRow) -> Row:
    return row.id, row.visited_at, row.state, row.http_status, row.reason


async def _add_history(db: Database, lines: list[Row], to_trim: list[int]) -> None:
    columns = ("url_id", "at", "state", "http_status", "reason")
    await db.insert("history", columns, lines, "DO NOTHING")
    if to_trim:
        await db.execute(
            "DELETE FROM history WHERE url_id IN (??) AND at <= (SELECT at FROM history AS later"
            " WHERE later.url_id = history.url_id ORDER BY at DESC LIMIT 1 OFFSET ?)",
            to_trim,
            _HISTORY_KEPT,
        )
