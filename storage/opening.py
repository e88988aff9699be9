"""Opening a store by its location: a file's path, or a postgresql:// URL."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from storage.database import Database
from storage.errors import StoreError
from storage.schema import migrate
from storage.sqlite import SQLite


def is_postgres(location: str) -> bool:
    return location.startswith(("postgresql://", "postgres://"))


@asynccontextmanager
async def open_store(location: str | Path, *, create: bool = False) -> AsyncIterator[Database]:
    """Connect, and migrate if need be. Without `create`, the crawl must exist."""
    db = await _connect(str(location), create=create)
    try:
        await migrate(db)
        if create and isinstance(db, SQLite):
            await db.use_wal()
        yield db
    finally:
        await db.close()


async def _connect(location: str, *, create: bool) -> Database:
    if not is_postgres(location):
        if "://" in location:
            raise StoreError("--db is a URL of an unknown kind. Give a file, or postgresql://…")
        return await SQLite.connect(Path(location), create=create)
    try:
        from storage.postgres import Postgres
    except ModuleNotFoundError:
        raise StoreError(
            "PostgreSQL needs asyncpg. Install frontrank with its `postgres` extra."
        ) from None
    return await Postgres.connect(location, create=create)
