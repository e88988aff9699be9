"""Redact the keys and tokens that format 1 stored in URLs, and in the pages that link to them."""

from frontrank.common.tokens import MASK, masked, secrets_in
from frontrank.storage.database import Database
from frontrank.storage.packing import compressed, unpack_ids, unpack_text
from frontrank.storage.urls import ids_of, key_of, path_of

# Format 2 fetches such a URL only if the user has chosen it, and then it must stay as it is. So
# once format 2 has crawled, only rows that it has rewritten or holds back are left over.
_CANDIDATES = """
    SELECT id, url FROM urls
    WHERE id >= ? AND id < ? AND path LIKE '%=%' AND entry & 1 = 0 AND (
        cause = 3 OR dropped <> 0 OR state IN ('skipped', 'external')
        OR NOT EXISTS (SELECT 1 FROM event_batches WHERE batch > 0))"""
_BATCH = 10_000


async def migrate(db: Database) -> None:
    size = await db.value("SELECT coalesce(max(id) + 1, 0) FROM url_rows")
    batches = [(start, start + _BATCH) for start in range(0, size, _BATCH)]
    keys: dict[int, set[str]] = {}
    for batch in batches:
        for id, url in await db.fetch(_CANDIDATES, *batch):
            if found := secrets_in(url) - {MASK}:
                keys[id] = found
                await _redact_url(db, id, url)
                await _redact_page(db, id, found)
    if not keys:
        return
    for batch in batches:
        sql = "SELECT id, targets FROM out_links WHERE id >= ? AND id < ?"
        for id, targets in await db.fetch(sql, *batch):
            if linked := keys.keys() & unpack_ids(targets):
                await _redact_page(db, id, {key for target in linked for key in keys[target]})
    for table, column in [("traps", "reason"), ("lessons", "evidence"), ("hosts", "trouble")]:
        for (text,) in await db.fetch(f"SELECT {column} FROM {table} WHERE {column} LIKE '%=%'"):
            sql = f"UPDATE {table} SET {column} = ? WHERE {column} = ?"
            await db.execute(sql, masked(text), text)


async def _redact_url(db: Database, id: int, url: str) -> None:
    """Rename the row. URLs that differed only in their keys are kept apart by their ids."""
    redacted = masked(url)
    if await ids_of(db, [redacted]):
        redacted = redacted.replace(MASK, f"{MASK}-{id}", 1)
    await db.execute("UPDATE url_rows SET path = ? WHERE id = ?", path_of(redacted), id)
    sql = "UPDATE url_keys SET url_key = ? WHERE url_key = ? AND id = ?"
    await db.execute(sql, key_of(redacted), key_of(url), id)


async def _redact_page(db: Database, id: int, keys: set[str]) -> None:
    def redacted(text: str) -> str:
        for key in sorted(keys, key=len, reverse=True):
            text = text.replace(key, MASK)
        return text

    for table, column in [("texts", "body"), ("documents", "title"), ("documents", "notes")]:
        text = await db.value(f"SELECT {column} FROM {table} WHERE id = ?", id)
        if text and redacted(text) != text:
            await db.execute(f"UPDATE {table} SET {column} = ? WHERE id = ?", redacted(text), id)
    if anchors := await db.value("SELECT anchors FROM out_links WHERE id = ?", id):
        packed = compressed(redacted(unpack_text(anchors)).encode())
        await db.execute("UPDATE out_links SET anchors = ? WHERE id = ?", packed, id)
