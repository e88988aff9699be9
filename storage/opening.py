"""Opening a store by its location: a file's path, or a postgresql:// URL."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from frontrank import feature_list
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError, StoreReadOnly
from frontrank.storage.schema import migrate


def is_postgres(location: str) -> bool:
    return location.startswith(("postgresql://", "postgres://"))


@asynccontextmanager
async def open_store(
    location: str | Path, *, create: bool = False, threaded: bool = True
) -> AsyncIterator[Database]:
    """Connect, and migrate if need be. Without `create`, the crawl must exist.

    A statement that goes to SQLite's thread and back waits twice for a core, which may take longer
    than the statement. Do without `threaded` if they are all short, or if nothing else has to run.
    """
    db = await _connect(str(location), create=create, threaded=threaded)
    try:
        was_upgraded = await _migrate_or_explain(db)
        if isinstance(db, SQLite):
            if was_upgraded:  # Formats 1 and 2 were created readable by every account.
                db.file.close_to_others()
            if create:
                await db.use_wal()
        if was_upgraded:
            for hook in feature_list.AFTER_UPGRADE:
                await feature_list.load(hook)(db)
        yield db
    finally:
        await db.close()


async def _migrate_or_explain(db: Database) -> bool:
    try:
        return await migrate(db)
    except StoreReadOnly as error:
        if not await db.schema_version():
            raise
        raise StoreReadOnly(f"{db.name} must be upgraded before it is read, but {error}") from None


async def _connect(location: str, *, create: bool, threaded: bool) -> Database:
    if not is_postgres(location):
        if "://" in location:
            raise StoreError("--db is a URL of an unknown kind. Give a file, or postgresql://…")
        return await SQLite.connect(Path(location), create=create, threaded=threaded)
    try:
        from frontrank.storage.backends.postgres import Postgres
    except ModuleNotFoundError:
        raise StoreError(
            "PostgreSQL needs asyncpg. Install frontrank with its `postgres` extra."
        ) from None
    return await Postgres.connect(location, create=create)
