"""The store in one SQLite file, whose write-ahead log we checkpoint ourselves, for two reasons.

SQLite's own checkpoints wait for nobody, so the log grows without end while readers overlap.
Ours hold the writers back until the readers have moved on.

And up to 3.51.2, a checkpoint that starts while another connection's write resets the log can
lose that write ("The WAL-Reset Bug", sqlite.org/wal.html). So each of our writers and each
checkpoint holds one lock, and no two of them overlap.
"""

import asyncio
import json
import math
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import NoneType

import aiosqlite

from frontrank.storage.backends.sqlite_file import APPLICATION_ID, StoreFile, error_code
from frontrank.storage.database import Database, Row
from frontrank.storage.errors import StoreUnavailable

LOCK_SECONDS = 30
LOG_LIMIT_BYTES = 32 << 20
READER_SECONDS = 5.0  # How long a checkpoint waits for readers.
_LONGEST_POLL = 0.02  # Seconds between a waiting writer's tries.
_LONGEST_STREAK = 0.3  # Seconds of writes in a row, after which the others get their turn.
_PAGES_A_STEP = _ROWS_A_TURN = 1000
_WRITES = re.compile(r"\s*(?:WITH\b.*\)\s*)?(?:INSERT|UPDATE|DELETE|REPLACE)\s+\w", re.DOTALL)
# The first of these writes the file's header, so our mark must come with it.
_FOR_A_NEW_FILE = f"""
    BEGIN;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA application_id = {APPLICATION_ID};
    COMMIT;
"""
_PRAGMAS = f"""
    PRAGMA synchronous = NORMAL;
    PRAGMA wal_autocheckpoint = 0;
    PRAGMA journal_size_limit = {LOG_LIMIT_BYTES};
    PRAGMA secure_delete = ON;
"""
# Python 3.11 searches for an adapter at each such value, which costs more than to store it.
sqlite3.register_adapter(NoneType, lambda none: none)


class SQLite(Database):
    """Writers wait for each other in the event loop, where a wait can be cancelled."""

    dialect = "sqlite"

    def __init__(self, path: Path, *, create: bool, threaded: bool) -> None:
        super().__init__()
        self.path, self.name, self.location = path, str(path), str(path.absolute())
        self.file, self._is_threaded = StoreFile(path), threaded
        with self.file.translating_errors():
            self._uri = self.file.uri(create=create)
            self._direct = sqlite3.connect(
                self._uri, timeout=LOCK_SECONDS, uri=True, check_same_thread=False
            )
        self._direct.isolation_level = None  # We begin and end each transaction ourselves.
        self._thread: aiosqlite.Connection | None = None
        self._is_writing = False
        self._streak_began = self._wrote_at = -math.inf
        self._wait_for_readers_at = 0  # A size of the log.

    async def open(self, *, create: bool) -> None:
        with self.file.translating_errors():
            if self._uri.endswith("mode=rwc"):
                self._direct.executescript(_FOR_A_NEW_FILE)
            self._direct.executescript(_PRAGMAS)
            # It must hold a batch of the crawl. For others it is emptied whenever the crawl writes.
            self._direct.execute(f"PRAGMA cache_size = -{(32 if create else 8) << 10}")
            self.file.check()
        if self._is_threaded:
            self._thread = aiosqlite.Connection(lambda: self._direct, 64)
            await self._thread

    async def use_wal(self) -> None:
        """Switch to the write-ahead log.

        Our application id must be in the main file by now, where `StoreFile.uri` looks for it.
        """
        await self.execute("PRAGMA journal_mode = WAL")
        await self.schema_version()  # The first read creates the log,
        self.file.check()  # which from now on must stay.

    async def shrink(self) -> None:
        """Return free pages to the file system, in short steps so that the crawl can write."""
        free = await self.value("PRAGMA freelist_count")
        for _ in range(free // _PAGES_A_STEP):
            async with self.transaction():
                with self.file.translating_errors():
                    for _ in range(_PAGES_A_STEP):  # Python steps it once, which frees one page.
                        self._direct.execute("PRAGMA incremental_vacuum(1)").close()

    async def empty_log(self) -> None:
        async with self._turn():
            await self._begin(writing=True)
            try:
                self._direct.rollback()
                await self._checkpoint("TRUNCATE", READER_SECONDS)
            finally:
                self._end_writing()

    async def look_up(self, sql: str, *parameters: object) -> Sequence[Row]:
        """Run a query on this thread, since another would have to win the GIL back for each row."""
        async with self._turn():
            return await self._run_on(None, sql, parameters)

    async def _run(self, sql: str, parameters: Sequence[object]) -> Sequence[Row]:
        if self._direct.in_transaction or not _WRITES.match(sql):
            return await self._run_on(self._thread, sql, parameters)
        async with self._atomic(writing=True):
            return await self._run_on(self._thread, sql, parameters)

    async def _run_on(
        self, thread: aiosqlite.Connection | None, sql: str, parameters: Sequence[object]
    ) -> Sequence[Row]:
        if "??" in sql:
            sql = sql.replace("??", "SELECT value FROM json_each(?)")
            parameters = [json.dumps(p) if isinstance(p, list) else p for p in parameters]
        with self.file.translating_errors():
            if thread is None:
                await asyncio.sleep(0)  # Other tasks still get their turn between statements.
                return self._direct.execute(sql, parameters).fetchall()
            try:
                return list(await thread.execute_fetchall(sql, parameters))
            except asyncio.CancelledError:
                await self._free(thread)
                raise

    async def _free(self, thread: aiosqlite.Connection) -> None:
        """Wait for a statement that nobody wants any more. A read is ended, as it pins the log."""
        idle = asyncio.ensure_future(thread.cursor())
        while not idle.done():
            if not self._is_writing:
                self._direct.interrupt()  # Again and again, since it may not have started yet.
            await asyncio.wait([idle], timeout=0.05)

    async def _run_many(self, sql: str, rows: Sequence[Row]) -> None:
        """Run a statement for many rows, on this thread for the same reason as `look_up`."""
        if not self._direct.in_transaction:
            async with self._atomic(writing=True):
                await self._run_many(sql, rows)
            return
        with self.file.translating_errors():
            for start in range(0, len(rows), _ROWS_A_TURN):
                await asyncio.sleep(0)
                self._direct.executemany(sql, rows[start : start + _ROWS_A_TURN])

    @contextmanager
    def _without_waiting(self) -> Iterator[None]:
        self._direct.execute("PRAGMA busy_timeout = 0")
        try:
            yield
        finally:
            self._direct.execute(f"PRAGMA busy_timeout = {LOCK_SECONDS * 1000:.0f}")

    async def _begin(self, *, writing: bool) -> None:
        if not writing:
            self._direct.execute("BEGIN")
            return
        # Pause after a long run of writes, since SQLite keeps no queue of other writers.
        is_long = self._wrote_at - self._streak_began > _LONGEST_STREAK
        pause = self._wrote_at + 1.5 * _LONGEST_POLL - time.monotonic()
        await asyncio.sleep(max(pause, 0) if is_long else 0)
        deadline, pause = time.monotonic() + LOCK_SECONDS, 0.001
        while not self._try_to_begin_writing():
            if time.monotonic() > deadline:
                raise self.file.busy()
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_POLL))
        if time.monotonic() - self._wrote_at > _LONGEST_POLL:
            self._streak_began = time.monotonic()

    def _try_to_begin_writing(self) -> bool:
        with self.file.translating_errors(), self._without_waiting():
            self.file.check()
            try:
                self._direct.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if error_code(error) != sqlite3.SQLITE_BUSY:
                    raise
                return False
            self._is_writing = self.file.try_lock_log()
            if not self._is_writing:  # A checkpoint is under way.
                self._direct.rollback()
            return self._is_writing

    async def _commit(self) -> None:
        await self._run_on(self._thread if self._is_writing else None, "COMMIT", ())
        if not self._is_writing:
            return
        if (size := self.file.log_bytes()) <= LOG_LIMIT_BYTES:
            self._wait_for_readers_at = 0
        else:
            # A reader that outlasts the wait is not waited for again until the log has doubled.
            seconds = READER_SECONDS if size > self._wait_for_readers_at else 0
            mode = "TRUNCATE" if size > 2 * LOG_LIMIT_BYTES else "RESTART"
            if await self._checkpoint(mode, seconds):
                self._wait_for_readers_at = 0
            elif seconds:
                self._wait_for_readers_at = 2 * size
        self._end_writing()

    async def _checkpoint(self, mode: str, seconds: float) -> bool:
        """Return whether the next write can start the log anew.

        We poll, as SQLite's own wait is for one reader's slot, which new readers keep filling.
        """
        deadline = time.monotonic() + seconds
        # On a full disk the log still holds all that was committed.
        with suppress(StoreUnavailable), self._without_waiting():
            while (await self._run(f"PRAGMA wal_checkpoint({mode})", ()))[0][0]:
                if time.monotonic() >= deadline:
                    return False
                await asyncio.sleep(0.01)
            return True
        return False

    async def _rollback(self) -> None:
        try:
            with self.file.translating_errors():
                self._direct.rollback()
        finally:
            self._end_writing()

    def _end_writing(self) -> None:
        if self._is_writing:
            self._is_writing, self._wrote_at = False, time.monotonic()
        self.file.unlock_log()

    async def run_script(self, script: str) -> None:
        statement = ""
        for line in script.splitlines(keepends=True):
            statement += line
            if sqlite3.complete_statement(statement):
                await self.execute(statement)
                statement = ""

    async def schema_version(self) -> int:
        return int(await self.value("PRAGMA user_version"))

    async def set_schema_version(self, version: int) -> None:
        # The mark again, since a crash in the file's first write may have taken it back.
        await self.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        await self.execute(f"PRAGMA user_version = {version}")

    async def try_lock(self, role: str) -> bool:
        return self.file.try_lock(role)

    async def is_being_crawled(self) -> bool:
        return self.file.is_locked("engine")

    async def aclose(self) -> None:
        if self._thread:
            await self._thread.close()
        self._direct.close()
        self.file.unlock_all()


def wal_warning(db: Database) -> str | None:
    """Return a sentence for `status`, if a reader has kept the log from being emptied."""
    if not isinstance(db, SQLite) or (size := db.file.log_bytes()) < 3 * LOG_LIMIT_BYTES:
        return None
    return (
        f"{db.file.wal.name} has grown to {size / 1e6:,.0f} MB, since another program, or a long "
        "backup or export, keeps a read transaction open. It shrinks once that has ended."
    )
