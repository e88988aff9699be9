"""The narrow interface that SQLite and PostgreSQL stand behind.

SQL is written once, in what the two dialects share. `?` is a parameter, and `IN (??)` takes a
list. Flags are the integers 0 and 1, and times are Unix seconds.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Row = Sequence[Any]


class Database(ABC):
    """One connection. While a task has a transaction open, other tasks wait for their turn."""

    dialect: Literal["sqlite", "postgres"]
    location: str  # For `open_store`.
    name: str  # For messages, so it holds no password.

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._owner: asyncio.Task[Any] | None = None  # Of the open transaction.

    async def fetch(self, sql: str, *parameters: object) -> Sequence[Row]:
        async with self._turn():
            return await self._run(sql, parameters)

    async def look_up(self, sql: str, *parameters: object) -> Sequence[Row]:
        """Fetch rows by their keys. Unlike `fetch`, this is sure to be quick."""
        return await self.fetch(sql, *parameters)

    async def execute(self, sql: str, *parameters: object) -> None:
        await self.fetch(sql, *parameters)

    async def value(self, sql: str, *parameters: object) -> Any:
        """Return the first column of the first row, or None."""
        rows = await self.fetch(sql, *parameters)
        return rows[0][0] if rows else None

    async def column(self, sql: str, *parameters: object) -> list[Any]:
        """Return the values of a query with one column."""
        return [value for (value,) in await self.fetch(sql, *parameters)]

    async def mapping(self, sql: str, *parameters: object) -> dict[Any, Any]:
        """Return the second column by the first."""
        return {row[0]: row[1] for row in await self.fetch(sql, *parameters)}

    async def integers(self, column: str, source: str, *parameters: object) -> NDArray[np.int64]:
        """Return a column of many integers. `source` is all that follows FROM.

        They travel as one text, which is much quicker than rows.
        """
        is_sqlite = self.dialect == "sqlite"
        joined = f"group_concat({column})" if is_sqlite else f"string_agg({column}::text, ',')"
        text = await self.value(f"SELECT {joined} FROM {source}", *parameters)
        return np.fromstring(text or "", np.int64, sep=",")

    async def insert(
        self, table: str, columns: Sequence[str], rows: Sequence[Row], on_conflict: str = ""
    ) -> None:
        """Insert many rows. `on_conflict` is what follows ON CONFLICT."""
        if rows:
            marks = ", ".join("?" * len(columns))
            sql = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
            if on_conflict:
                sql += f" ON CONFLICT {on_conflict}"
            async with self._turn():
                await self._run_many(sql, rows)

    async def upsert(
        self, table: str, columns: Sequence[str], rows: Sequence[Row], keys: int = 1
    ) -> None:
        """Insert or overwrite many rows, whose key is their first `keys` columns."""
        changes = ", ".join(f"{column} = excluded.{column}" for column in columns[keys:])
        conflict = f"({', '.join(columns[:keys])}) DO UPDATE SET {changes}"
        await self.insert(table, columns, rows, conflict)

    async def update(self, table: str, columns: Sequence[str], rows: Sequence[Row]) -> None:
        """Change many rows, whose key is their last column."""
        if rows:
            changes = ", ".join(f"{column} = ?" for column in columns[:-1])
            async with self._turn():
                await self._run_many(f"UPDATE {table} SET {changes} WHERE {columns[-1]} = ?", rows)

    async def shrink(self) -> None:
        """Shrink the store, if much was deleted from it. PostgreSQL sees to that by itself."""
        return

    async def empty_log(self) -> None:
        """Leave no copy of deleted rows in SQLite's log. Call it outside any transaction."""
        return

    def transaction(self) -> AbstractAsyncContextManager[None]:
        """Begin a write transaction, or join the open one. All processes have one at a time."""
        return self._within(writing=True)

    def snapshot(self) -> AbstractAsyncContextManager[None]:
        """Begin a read transaction, in which all queries see the same moment."""
        return self._within(writing=False)

    @asynccontextmanager
    async def _within(self, *, writing: bool) -> AsyncIterator[None]:
        if self._owner is asyncio.current_task():
            yield
            return
        async with self._lock:
            self._owner = asyncio.current_task()
            try:
                async with self._atomic(writing=writing):
                    yield
            finally:
                self._owner = None

    @asynccontextmanager
    async def _atomic(self, *, writing: bool) -> AsyncIterator[None]:
        try:
            await self._begin(writing=writing)
            yield
            await self._commit()
        except BaseException:  # Cancellation too, or the write lock would stay held.
            await self._rollback()
            raise

    def _turn(self) -> AbstractAsyncContextManager[None]:
        return nullcontext() if self._owner is asyncio.current_task() else self._lock

    @abstractmethod
    async def open(self, *, create: bool) -> None:
        """Check that the store is ours, and prepare the connection. Close it even if this fails."""

    @abstractmethod
    async def _run(self, sql: str, parameters: Sequence[object]) -> Sequence[Row]: ...

    @abstractmethod
    async def _run_many(self, sql: str, rows: Sequence[Row]) -> None: ...

    @abstractmethod
    async def _begin(self, *, writing: bool) -> None: ...

    @abstractmethod
    async def _commit(self) -> None: ...

    @abstractmethod
    async def _rollback(self) -> None: ...

    @abstractmethod
    async def run_script(self, script: str) -> None:
        """Run statements of the schema, inside the caller's transaction."""

    @abstractmethod
    async def schema_version(self) -> int:
        """Return the store's format, or 0 for an empty store."""

    @abstractmethod
    async def set_schema_version(self, version: int) -> None: ...

    @abstractmethod
    async def try_lock(self, role: str) -> bool:
        """Take a role, or confirm that it is still ours. It ends with this connection."""

    @abstractmethod
    async def is_being_crawled(self) -> bool:
        """Return whether another process crawls into this store. Call it inside a transaction."""

    @abstractmethod
    async def aclose(self) -> None: ...
