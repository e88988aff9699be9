"""Copying a whole crawl, as it is at one moment, into an empty store of either kind."""

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
from frontrank.storage.urls import url_count

# Tables that belong to one store: its clock, its running engines, and the search index, which is
# built anew from the rest. All other tables are copied.
_NOT_COPIED = ("clock", "engines", "search_", "sqlite_", "frontrank_format")
_ROWS_AT_ONCE = 1000


async def copy_crawl(source: Database, target: Database) -> int:
    """Copy every table in one transaction, and return the number of URLs."""
    async with source.snapshot(), target.transaction():
        if await url_count(target):
            raise StoreError(
                f"{target.name} holds a crawl, and was left alone. Name an empty store."
            )
        for table in await _tables(target):
            await target.execute(f"DELETE FROM {table}")
            await _copy_table(source, target, table)
        await target.execute(
            "UPDATE clock SET seq = ?", await source.value("SELECT seq FROM clock")
        )
        await target.execute("UPDATE hosts SET lease_owner = NULL, lease_until = NULL")
        return await url_count(target)


async def _copy_table(source: Database, target: Database, table: str) -> None:
    """Copy one table in batches, in the order of its primary key."""
    columns, key_columns = await _columns(target, table), await _primary_key(target, table)
    if not key_columns:  # On PostgreSQL, small tables whose keys are long URLs have none.
        rows = await source.fetch(f"SELECT {', '.join(columns)} FROM {table}")
        await target.insert(table, columns, list(map(tuple, rows)))
        return
    key, width = ", ".join(key_columns), len(key_columns)
    select = f"SELECT {key}, {', '.join(columns)} FROM {table}"
    order = ", ".join(f"{table}.{name}" for name in key_columns)
    end = f"ORDER BY {order} LIMIT {_ROWS_AT_ONCE}"
    rows = await source.fetch(f"{select} {end}")
    while rows:
        await target.insert(table, columns, [tuple(row)[width:] for row in rows])
        after = f"({key}) > ({', '.join('?' * width)})"
        rows = await source.fetch(f"{select} WHERE {after} {end}", *tuple(rows[-1])[:width])


async def _tables(db: Database) -> list[str]:
    sql = (
        "SELECT name FROM sqlite_master WHERE type = 'table'"
        if db.dialect == "sqlite"
        else "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    )
    return [name for (name,) in await db.fetch(sql) if not name.startswith(_NOT_COPIED)]


async def _columns(db: Database, table: str) -> list[str]:
    sql = (
        "SELECT name FROM pragma_table_info(?)"
        if db.dialect == "sqlite"
        else "SELECT column_name FROM information_schema.columns"
        " WHERE table_schema = current_schema() AND table_name = ?"
    )
    return [name for (name,) in await db.fetch(sql, table)]


async def _primary_key(db: Database, table: str) -> list[str]:
    sql = (
        "SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk"
        if db.dialect == "sqlite"
        else "SELECT column_name FROM information_schema.key_column_usage"
        " JOIN information_schema.table_constraints"
        " USING (constraint_schema, constraint_name, table_schema, table_name)"
        " WHERE table_schema = current_schema() AND table_name = ?"
        " AND constraint_type = 'PRIMARY KEY' ORDER BY ordinal_position"
    )
    return [name for (name,) in await db.fetch(sql, table)]
