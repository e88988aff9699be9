"""Opening a store by its location: a file's path, or a postgresql:// URL."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from pathlib import Path

from frontrank import feature_list
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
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
    async with aclosing(_backend(str(location), create=create, threaded=threaded)) as db:
        await db.open(create=create)
        was_upgraded = await migrate(db)
        if isinstance(db, SQLite):
            if was_upgraded:  # Formats 1 and 2 were created readable by every account.
                db.file.close_to_others()
            if create:
                await db.use_wal()
        if was_upgraded:
            for hook in feature_list.AFTER_UPGRADE:
                await feature_list.load(hook)(db)
        yield db


def _backend(location: str, *, create: bool, threaded: bool) -> Database:
    if not is_postgres(location):
        if "://" in location:
            raise StoreError("--db is a URL of an unknown kind. Give a file, or postgresql://…")
        return SQLite(Path(location), create=create, threaded=threaded)
    try:
        from frontrank.storage.backends.postgres import Postgres
    except ModuleNotFoundError:
        raise StoreError(
            "PostgreSQL needs asyncpg. Install frontrank with its `postgres` extra."
        ) from None
    return Postgres(location)
