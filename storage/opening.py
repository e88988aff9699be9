"""Opening a store by its location: a file's path, or a postgresql:// URL."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError, StoreReadOnly, StoreUnavailable
from frontrank.storage.schema import migrate
from frontrank.storage.sqlite import SQLite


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
    async with AsyncExitStack() as stack:
        db = await _connect(str(location), create=create, threaded=threaded)
        stack.push_async_callback(db.close)
        try:
            await migrate(db)
        except (StoreReadOnly, StoreUnavailable) as error:
            if create or not isinstance(db, SQLite):
                raise
            db = await stack.enter_async_context(_upgraded_copy(db, error, threaded=threaded))
        if create and isinstance(db, SQLite):
            await db.use_wal()
        yield db


@asynccontextmanager
async def _upgraded_copy(
    old: SQLite, why: StoreError, *, threaded: bool
) -> AsyncIterator[Database]:
    """A file of an older format that cannot be written now can still answer questions."""
    with TemporaryDirectory(prefix="frontrank-") as folder:
        copy = await SQLite.connect(Path(folder, old.path.name), create=True, threaded=threaded)
        try:
            await old.copy_into(copy)
            await migrate(copy)
            copy.refuse_writes(str(why))
            copy.name = old.name
            yield copy
        finally:
            await copy.close()


async def _connect(location: str, *, create: bool, threaded: bool) -> Database:
    if not is_postgres(location):
        if "://" in location:
            raise StoreError("--db is a URL of an unknown kind. Give a file, or postgresql://…")
        return await SQLite.connect(Path(location), create=create, threaded=threaded)
    try:
        from frontrank.storage.postgres import Postgres
    except ModuleNotFoundError:
        raise StoreError(
            "PostgreSQL needs asyncpg. Install frontrank with its `postgres` extra."
        ) from None
    return await Postgres.connect(location, create=create)
