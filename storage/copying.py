"""Copying a whole crawl, as it is at one moment, into an empty store of either kind."""

from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
from frontrank.storage.urls import url_count

# Each with its key, by which it is read in pieces. The search index is built anew from these.
_TABLES = {
    "meta": "name",
    "hosts": "id",
    "url_rows": "id",
    "url_keys": "url_key, id",
    "counts": "state, host_id",
    "documents": "id",
    "out_links": "id",
    "texts": "id",
    "history": "url_id, at",
    "event_batches": "batch",
    "events": "batch, url_id, kind, target_id",
    "feeds": "name",
    "feed_retries": "feed, url_id",
    "sitemaps": "url",
    "traps": "shape",
    "lessons": "shape",
    "obstacles": "id",
    "generations": "id",
    "arrays": "generation, name, chunk",
    "samples": "at",
    "visits": "target_id, source_id",
    "access_logs": "id",
    "top_ranks": "id",
    "dead_links": "page_id, linked_id",
    "top_broken_links": "target_id, source_id",
}
_ROWS_AT_ONCE = 1000


async def copy_crawl(source: Database, target: Database) -> int:
    """All or nothing. Return the number of URLs."""
    async with source.snapshot(), target.transaction():
        if await url_count(target):
            raise StoreError(
                f"{target.name} holds a crawl, and was left alone. Name an empty store."
            )
        for table, key in _TABLES.items():
            await target.execute(f"DELETE FROM {table}")
            await _copy_table(source, target, table, key)
        await target.execute(
            "UPDATE clock SET seq = ?", await source.value("SELECT seq FROM clock")
        )
        await target.execute("UPDATE hosts SET lease_owner = NULL, lease_until = NULL")
        return await url_count(target)


async def _copy_table(source: Database, target: Database, table: str, key: str) -> None:
    columns, width = await _columns(target, table), key.count(",") + 1
    select = f"SELECT {key}, {', '.join(columns)} FROM {table}"
    end = (
        f"ORDER BY {', '.join(f'{table}.{name}' for name in key.split(', '))} LIMIT {_ROWS_AT_ONCE}"
    )
    rows = await source.fetch(f"{select} {end}")
    while rows:
        await target.insert(table, columns, [tuple(row)[width:] for row in rows])
        after = f"({key}) > ({', '.join('?' * width)})"
        rows = await source.fetch(f"{select} WHERE {after} {end}", *tuple(rows[-1])[:width])


async def _columns(db: Database, table: str) -> list[str]:
    sql = (
        "SELECT name FROM pragma_table_info(?)"
        if db.dialect == "sqlite"
        else "SELECT column_name FROM information_schema.columns"
        " WHERE table_schema = current_schema() AND table_name = ?"
    )
    return [name for (name,) in await db.fetch(sql, table)]
