"""The store in one SQLite file."""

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
from typing import Self

import aiosqlite

from frontrank.storage.backends import wal
from frontrank.storage.backends.sqlite_file import APPLICATION_ID, StoreFile, error_code
from frontrank.storage.database import Database, Row
from frontrank.storage.errors import StoreError, StoreUnavailable

LOCK_SECONDS = 30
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
    PRAGMA journal_size_limit = {wal.LIMIT_BYTES};
    PRAGMA secure_delete = ON;
"""
# Python 3.11 searches for an adapter at each such value, which costs more than to store it.
sqlite3.register_adapter(NoneType, lambda none: none)


class SQLite(Database):
    """Writers wait for each other in the event loop, where a wait can be cancelled."""

    dialect = "sqlite"

    def __init__(self, file: StoreFile, direct: sqlite3.Connection, *, threaded: bool) -> None:
        super().__init__()
        self.path, self.name, self.location = file.path, str(file.path), str(file.path.absolute())
        self.file, self._direct, self._wal = file, direct, wal.WalLock(file.wal)
        self._thread = aiosqlite.Connection(lambda: direct, 64) if threaded else None
        self._is_writing = False
        self._streak_began = self._wrote_at = -math.inf
        self._wait_for_readers_at = 0  # A size of the log.

    @classmethod
    async def connect(cls, path: Path, *, create: bool, threaded: bool) -> Self:
        file = StoreFile(path)
        try:
            direct = _open(uri := file.uri(create=create))
        except sqlite3.Error as error:
            raise file.translate(error) from None
        try:
            if uri.endswith("mode=rwc"):
                direct.executescript(_FOR_A_NEW_FILE)
            direct.executescript(_PRAGMAS)
            # It must hold a batch of the crawl. For others it is emptied whenever the crawl writes.
            direct.execute(f"PRAGMA cache_size = -{(32 if create else 8) << 10}")
            file.check()
        except (sqlite3.Error, StoreError) as error:
            direct.close()
            raise file.translate(error) if isinstance(error, sqlite3.Error) else error from None
        db = cls(file, direct, threaded=threaded)
        if db._thread:
            await db._thread
        return db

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
                with self._translating_errors():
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

    async def copy_to(self, path: Path) -> None:
        """Write a compacted copy. It has a thread and a connection, so that it can be stopped."""
        other = await self.connect(Path(self.location), create=False, threaded=True)
        try:
            await other.execute("VACUUM INTO ?", str(path))
        except StoreUnavailable:
            raise StoreUnavailable("cannot write the copy. Make room on its disk.") from None
        finally:
            await other.close()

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
        with self._translating_errors():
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
        with self._translating_errors():
            for start in range(0, len(rows), _ROWS_A_TURN):
                await asyncio.sleep(0)
                self._direct.executemany(sql, rows[start : start + _ROWS_A_TURN])

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise self.file.translate(error) from None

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
        await self._yield_to_other_writers()
        deadline, pause = time.monotonic() + LOCK_SECONDS, 0.001
        while not self._try_to_begin_writing():
            if time.monotonic() > deadline:
                raise self.file.busy()
            await asyncio.sleep(pause := min(1.5 * pause, _LONGEST_POLL))
        if time.monotonic() - self._wrote_at > _LONGEST_POLL:
            self._streak_began = time.monotonic()

    async def _yield_to_other_writers(self) -> None:
        """Pause after a long run of writes, since SQLite keeps no queue of other writers."""
        is_long = self._wrote_at - self._streak_began > _LONGEST_STREAK
        pause = self._wrote_at + 1.5 * _LONGEST_POLL - time.monotonic()
        await asyncio.sleep(max(pause, 0) if is_long else 0)

    def _try_to_begin_writing(self) -> bool:
        with self._translating_errors(), self._without_waiting():
            self.file.check()
            try:
                self._direct.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if error_code(error) != sqlite3.SQLITE_BUSY:
                    raise
                return False
            self._is_writing = self._wal.try_acquire()
            if not self._is_writing:  # A checkpoint is under way.
                self._direct.rollback()
            return self._is_writing

    async def _commit(self) -> None:
        await self._run_on(self._thread if self._is_writing else None, "COMMIT", ())
        if (size := self._wal.log_bytes()) > wal.LIMIT_BYTES:
            # A reader that outlasts the wait is not waited for again until the log has doubled.
            seconds = READER_SECONDS if size > self._wait_for_readers_at else 0
            mode = "TRUNCATE" if size > 2 * wal.LIMIT_BYTES else "RESTART"
            if await self._checkpoint(mode, seconds):
                self._wait_for_readers_at = 0
            elif seconds:
                self._wait_for_readers_at = 2 * size
        elif size:
            self._wait_for_readers_at = 0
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
            with self._translating_errors():
                self._direct.rollback()
        finally:
            self._end_writing()

    def _end_writing(self) -> None:
        if self._is_writing:
            self._is_writing, self._wrote_at = False, time.monotonic()
        self._wal.release()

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

    async def close(self) -> None:
        if self._thread:
            await self._thread.close()
        self._direct.close()
        self.file.unlock_all()


def _open(uri: str) -> sqlite3.Connection:
    return sqlite3.connect(
        uri, timeout=LOCK_SECONDS, uri=True, isolation_level=None, check_same_thread=False
    )
