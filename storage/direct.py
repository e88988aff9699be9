"""Reading SQLite without a thread, for questions that are a few short statements.

A statement that goes to a thread and back waits twice for a core. On a busy machine that takes
longer than the statement, and under WAL a reader has nothing else to wait for.
"""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing
from typing import cast

import aiosqlite

from storage.database import Database, Row
from storage.opening import open_store
from storage.sqlite import SQLite


class _OnThisThread:
    """As much of aiosqlite's connection as reading needs."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    async def execute_fetchall(self, sql: str, parameters: Sequence[object]) -> list[Row]:
        await asyncio.sleep(0)  # Other tasks still get their turn between statements.
        return self._connection.execute(sql, parameters).fetchall()

    async def rollback(self) -> None:
        self._connection.rollback()


@asynccontextmanager
async def open_for_quick_reads(location: str) -> AsyncIterator[Database]:
    """Like `open_store`, which it is for PostgreSQL."""
    async with open_store(location) as db:
        if not isinstance(db, SQLite):
            yield db
            return
        uri = f"{db.path.absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection:
            yield SQLite(db.path, cast(aiosqlite.Connection, _OnThisThread(connection)))
