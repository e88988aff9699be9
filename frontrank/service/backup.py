"""Whole copies of a crawl: into a file as a backup, or into a store of the other kind."""

from pathlib import Path

from frontrank import feature_list
from frontrank.common.errors import JobError
from frontrank.config.settings import Settings
from frontrank.formats.destination import draft_of
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.backends.sqlite_file import PRIVATE_MODE
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreUnavailable
from frontrank.storage.opening import open_store
from frontrank.storage.urls import url_count

# Tables that belong to one store: its clock, its running engines, and the search index, which is
# built anew from the rest. All other tables are copied.
_NOT_COPIED = ("clock", "engines", "search_", "sqlite_", "frontrank_format")
_ROWS_AT_ONCE = 1000
# Each gives (table, column, its place in the primary key or 0), in the order of that key.
_COLUMNS = {
    "sqlite": "SELECT tbl_name, info.name, pk FROM sqlite_master, pragma_table_info(tbl_name) info"
    " WHERE sqlite_master.type = 'table' ORDER BY pk",
    "postgres": "SELECT relname, attname, coalesce(array_position(conkey, attnum), 0) AS pk"
    " FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace"
    " JOIN pg_attribute ON attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped"
    " LEFT JOIN pg_constraint ON conrelid = pg_class.oid AND contype = 'p'"
    " WHERE nspname = current_schema() AND relkind = 'r' ORDER BY pk",
}


async def back_up(db: Database, settings: Settings, file: Path) -> None:
    """Copy the crawl into a new file, which appears only once it is whole and on disk."""
    if file.exists():
        raise JobError(f"{file} exists, and was left alone. Give the backup a new name.")
    try:
        with draft_of(file) as draft:
            if isinstance(db, SQLite):
                await _copy_file(db, settings, draft)
            else:
                await copy_to_store(db, settings, str(draft))
    except OSError as error:
        raise JobError(f"cannot write {file}: {error.strerror}. Choose another place.") from None


async def _copy_file(db: SQLite, settings: Settings, copy: Path) -> None:
    """Write a compacted copy. It has a thread and a connection, so that it can be stopped."""
    # Or a `forget` that was cut short would leave words in the backup.
    await feature_list.run_hooks(feature_list.FINISH_ERASING, settings, db)
    async with open_store(db.location, threaded=True) as source:
        try:
            await source.execute("VACUUM INTO ?", str(copy))
        except StoreUnavailable:
            raise JobError("cannot write the copy. Make room on its disk.") from None
    # A copy is never more open than its source.
    copy.chmod(copy.stat().st_mode & db.path.stat().st_mode & PRIVATE_MODE)


async def copy_to_store(db: Database, settings: Settings, location: str) -> int:
    """Copy the crawl into an empty store of either kind, and return the number of URLs."""
    if location == db.location or Path(location).absolute() == Path(db.location):
        raise JobError(f"{db.name} is the crawl itself. Name an empty store.")
    async with open_store(location, create=True) as target:
        async with db.snapshot(), target.transaction():
            if await url_count(target):
                raise JobError(
                    f"{target.name} holds a crawl, and was left alone. Name an empty store."
                )
            schema = await target.fetch(_COLUMNS[target.dialect])
            for table in sorted({row[0] for row in schema if not row[0].startswith(_NOT_COPIED)}):
                await _copy_table(db, target, table, {c: pk for t, c, pk in schema if t == table})
            seq = await db.value("SELECT seq FROM clock")
            await target.execute("UPDATE clock SET seq = ?", seq)
            await target.execute("UPDATE hosts SET lease_owner = NULL, lease_until = NULL")
        await feature_list.run_hooks(feature_list.AFTER_COPY, settings, target, settings)
        return await url_count(target)


async def _copy_table(source: Database, target: Database, table: str, pk: dict[str, int]) -> None:
    """Copy a table in batches, in the order of its key. `pk` has each column's place in that."""
    key = [column for column in pk if pk[column]]
    columns = [*key, *(column for column in pk if not pk[column])]
    select = f"SELECT {', '.join(columns)} FROM {table}"
    after = f"WHERE ({', '.join(key)}) > ({', '.join('?' * len(key))})"
    # On PostgreSQL, small tables whose keys are long URLs have none, and are copied at once.
    order = f"ORDER BY {', '.join(key)} LIMIT {_ROWS_AT_ONCE}" if key else ""
    await target.execute(f"DELETE FROM {table}")
    rows = await source.fetch(f"{select} {order}")
    while rows:
        await target.insert(table, columns, list(map(tuple, rows)))
        last = tuple(rows[-1])[: len(key)]
        rows = await source.fetch(f"{select} {after} {order}", *last) if key else []
