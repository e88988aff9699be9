"""Copying a whole crawl, as it is at one moment, into an empty store of either kind."""

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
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


async def copy_crawl(source: Database, target: Database) -> int:
    """Copy every table in one transaction, and return the number of URLs."""
    async with source.snapshot(), target.transaction():
        if await url_count(target):
            raise StoreError(
                f"{target.name} holds a crawl, and was left alone. Name an empty store."
            )
        schema = await target.fetch(_COLUMNS[target.dialect])
        for table in sorted({row[0] for row in schema if not row[0].startswith(_NOT_COPIED)}):
            await _copy_table(source, target, table, {c: pk for t, c, pk in schema if t == table})
        await target.execute(
            "UPDATE clock SET seq = ?", await source.value("SELECT seq FROM clock")
        )
        await target.execute("UPDATE hosts SET lease_owner = NULL, lease_until = NULL")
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
