"""The store in one SQLite file."""

import asyncio
import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Self

import aiosqlite

from storage.database import Database, Row
from storage.errors import StoreError, StoreUnavailable
from storage.schema import refuse_if_newer

APPLICATION_ID = int.from_bytes(b"FRNK")
_PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
_PAGES_A_STEP = _ROWS_A_TURN = 1000
# The first of these writes the file's header, so our mark must come with it.
_FOR_A_NEW_FILE = f"""
    BEGIN;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA application_id = {APPLICATION_ID};
    COMMIT;
"""
_PRAGMAS = f"""
    PRAGMA synchronous = NORMAL;
    PRAGMA wal_autocheckpoint = 8000;
    PRAGMA journal_size_limit = {64 << 20};
    PRAGMA secure_delete = FAST;
"""


class SQLite(Database):
    dialect = "sqlite"

    def __init__(self, path: Path, direct: sqlite3.Connection, *, threaded: bool) -> None:
        super().__init__()
        self.path, self.name, self.location = path, str(path), str(path.absolute())
        self._direct = direct
        self._thread = aiosqlite.Connection(lambda: direct, 64) if threaded else None
        self._locks: dict[str, int] = {}

    @classmethod
    async def connect(cls, path: Path, *, create: bool, threaded: bool) -> Self:
        try:
            uri = _uri_if_ours(path, create=create)
            direct = sqlite3.connect(
                uri, 30, uri=True, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise _explained(error, path) from None
        try:
            direct.executescript(_FOR_A_NEW_FILE * uri.endswith("mode=rwc") + _PRAGMAS)
            # It must hold a batch of the crawl. For others it is emptied whenever the crawl writes.
            direct.execute(f"PRAGMA cache_size = -{(32 if create else 8) << 10}")
        except sqlite3.Error as error:
            direct.close()
            raise _explained(error, path) from None
        db = cls(path, direct, threaded=threaded)
        if db._thread:
            await db._thread
        return db

    async def use_wal(self) -> None:
        """Only once our mark is in the main file, where `_uri_if_ours` looks for it."""
        await self.execute("PRAGMA journal_mode = WAL")

    async def give_back_room(self) -> None:
        """In short steps, between which the crawl can write."""
        free = await self.value("PRAGMA freelist_count")
        for _ in range(free // _PAGES_A_STEP):
            async with self._turn():
                with self._explaining():  # A script, as `execute` would stop after one page.
                    self._direct.executescript(f"PRAGMA incremental_vacuum({_PAGES_A_STEP})")
            await asyncio.sleep(0.01)

    async def copy_to(self, path: Path) -> None:
        await self.execute("VACUUM INTO ?", str(path))

    async def look_up(self, sql: str, *parameters: object) -> Sequence[Row]:
        """On this thread, since another would have to win the GIL back for each row."""
        async with self._turn():
            return await self._run_on(None, sql, parameters)

    async def _run(self, sql: str, parameters: Sequence[object]) -> Sequence[Row]:
        return await self._run_on(self._thread, sql, parameters)

    async def _run_on(
        self, thread: aiosqlite.Connection | None, sql: str, parameters: Sequence[object]
    ) -> Sequence[Row]:
        if "??" in sql:
            sql = sql.replace("??", "SELECT value FROM json_each(?)")
            parameters = [json.dumps(p) if isinstance(p, list) else p for p in parameters]
        with self._explaining():
            if thread:
                return list(await thread.execute_fetchall(sql, parameters))
            await asyncio.sleep(0)  # Other tasks still get their turn between statements.
            return self._direct.execute(sql, parameters).fetchall()

    async def _run_many(self, sql: str, rows: Sequence[Row]) -> None:
        """Like `look_up`, on this thread, unless there may be a lock to wait for."""
        with self._explaining():
            if self._thread and not self._direct.in_transaction:
                await self._thread.executemany(sql, rows)
                return
            for start in range(0, len(rows), _ROWS_A_TURN):
                await asyncio.sleep(0)
                self._direct.executemany(sql, rows[start : start + _ROWS_A_TURN])

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise _explained(error, self.path) from None

    async def _begin(self, *, writing: bool) -> None:
        await self._run("BEGIN IMMEDIATE" if writing else "BEGIN", ())

    async def _rollback(self) -> None:
        if self._thread:
            await self._thread.rollback()
        else:
            self._direct.rollback()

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
        """A file beside the store, which the system unlocks however its holder ends."""
        path = self._lock_file(role)
        while role not in self._locks:
            try:
                file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                raise _unwritable(path, error.strerror) from None
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(file)
                return False
            if os.fstat(file).st_nlink:
                self._locks[role] = file
            else:  # Its last holder removed it just now, so it would shut nobody out.
                os.close(file)
        return True

    async def close(self) -> None:
        if self._thread:
            await self._thread.close()
        self._direct.close()
        for role, file in self._locks.items():
            with suppress(OSError):
                self._lock_file(role).unlink()
            os.close(file)
        self._locks.clear()

    def _lock_file(self, role: str) -> Path:
        return Path(f"{self.path.resolve()}-{role}")


def _uri_if_ours(path: Path, *, create: bool) -> str:
    """Look before opening, for to open a database may be to change it."""
    uri = path.absolute().as_uri()
    if path.is_dir():
        raise StoreError(f"{path} is a folder. Give --db a file, such as {path / 'frontrank.db'}.")
    if not path.exists() or path.stat().st_size == 0:
        if not create:
            raise _no_crawl(path)
        if not path.parent.is_dir():
            raise _unwritable(path, "its folder does not exist")
        return f"{uri}?mode=rwc"
    with closing(sqlite3.connect(f"{uri}?immutable=1", uri=True)) as peek:
        peek.execute("PRAGMA writable_schema = ON")  # The file may be in mid-checkpoint.
        if peek.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise _not_ours(path)
        refuse_if_newer(version := peek.execute("PRAGMA user_version").fetchone()[0], str(path))
    if not (version or create):  # It is being made just now, which a reader must not disturb.
        raise _no_crawl(path)
    if not create and not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists():
        return f"{uri}?immutable=1"
    return f"{uri}?mode=rw"


def _explained(error: sqlite3.Error, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in _PASSING:
        fix = "Try again" if code == sqlite3.SQLITE_BUSY else "Make room on its disk"
        return StoreUnavailable(f"cannot write to {path}: {error}. {fix}.")
    if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
        return _unwritable(path, str(error))
    if code == sqlite3.SQLITE_NOTADB:
        return _not_ours(path)
    if code == sqlite3.SQLITE_CORRUPT:
        return StoreError(f"{path} is damaged: {error}. Restore it from a backup.")
    return error


def _unwritable(path: Path, cause: str | None) -> StoreError:
    return StoreError(
        f"cannot write to {path}: {cause}. Choose a place you may write to with --db."
    )


def _no_crawl(path: Path) -> StoreError:
    return StoreError(
        f"there is no crawl at {path}. Run `frontrank crawl URL`, or name one with --db."
    )


def _not_ours(path: Path) -> StoreError:
    return StoreError(
        f"{path} is not a frontrank crawl, and was left alone. Name another with --db."
    )
