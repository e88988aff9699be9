"""The table of all known URLs: its row, and the ways to look rows up."""

from collections.abc import AsyncIterator, Iterable
from dataclasses import fields
from zlib import crc32

from frontrank.common.batches import batched
from frontrank.storage.database import Database
from frontrank.storage.hosts import ON_HOST
from frontrank.storage.records import Dropped, State, UrlRow

_STATES = {state.value: state for state in State}
COLUMNS = [field.name for field in fields(UrlRow)]
IS_TEMPORARY_REDIRECT = "http_status IN (302, 303, 307)"
_BY_KEY = "id IN (SELECT id FROM url_keys WHERE url_key IN (??))"


async def rows_where(db: Database, condition: str, *parameters: object) -> list[UrlRow]:
    """Return the rows that meet an SQL condition, which an index must answer."""
    sql = f"SELECT {', '.join(COLUMNS)} FROM urls WHERE {condition}"
    rows = [UrlRow(*row) for row in await db.look_up(sql, *parameters)]
    for row in rows:
        row.state = _STATES[row.state]
    return rows


async def rows_by_id(db: Database, ids: Iterable[int]) -> dict[int, UrlRow]:
    wanted = list(ids)
    rows = await rows_where(db, "id IN (??)", wanted) if wanted else []
    return {row.id: row for row in rows}


async def urls_by_id(db: Database, ids: Iterable[int]) -> dict[int, str]:
    return await db.mapping("SELECT id, url FROM urls WHERE id IN (??)", list(ids))


def key_of(url: str) -> int:
    """Return a URL's hash: 47 bits, the first 23 its directory's, so a commit touches few pages."""
    text = url.encode(errors="replace")
    return (crc32(text[: text.rfind(b"/")]) >> 9 << 24) | (crc32(text) & 0xFFFFFF)


def path_of(url: str) -> str:
    """Return all that follows the origin, which is stored once for each host."""
    return url[url.index("/", len("https://")) :]


async def rows_by_url(db: Database, urls: Iterable[str]) -> dict[str, UrlRow]:
    wanted = set(urls)
    rows = await rows_where(db, _BY_KEY, list(map(key_of, wanted)))
    return {row.url: row for row in rows if row.url in wanted}


async def ids_of(db: Database, urls: Iterable[str]) -> dict[str, int]:
    wanted, sql = set(urls), f"SELECT url, id FROM urls WHERE {_BY_KEY}"
    rows = await db.look_up(sql, list(map(key_of, wanted))) if wanted else ()
    return {url: id for url, id in rows if url in wanted}


async def url_count(db: Database) -> int:
    return int(await db.value("SELECT coalesce(max(id) + 1, 0) FROM urls"))


async def all_rows(db: Database, host_id: int | None = None) -> AsyncIterator[list[UrlRow]]:
    """Yield every row in order of id, or one host's in any order, a few thousand at a time."""
    ids = range(await url_count(db)) if host_id is None else await ids_in(db, None, [host_id])
    for batch in batched(ids, 5000):
        rows = await rows_by_id(db, batch)
        yield [rows[id] for id in batch]


async def all_urls(db: Database, size: int) -> list[str]:
    """Return the first `size` URLs, by id."""
    urls: list[str] = []
    for start in range(0, size, 50_000):
        sql = "SELECT url FROM urls WHERE id >= ? AND id < ? ORDER BY id"
        urls += await db.column(sql, start, min(start + 50_000, size))
    return urls


async def ids_in(db: Database, state: State | None, host_ids: list[int] | None) -> list[int]:
    """Return the ids in a state, on some hosts; None stands for any."""
    states = [state] if state else list(State)
    if host_ids is None:
        host_ids = await db.column(
            "SELECT DISTINCT host_id FROM counts WHERE state IN (??)", states
        )
    source = "urls WHERE host_id IN (??) AND state IN (??)"
    return list((await db.integers("id", source, host_ids, states)).tolist())


async def rows_leading_to(db: Database, id: int, limit: int) -> list[UrlRow]:
    """Return the redirects to a URL, and its duplicates."""
    return await rows_where(db, "target_id = ? ORDER BY id LIMIT ?", id, limit)


async def discovery_path(db: Database, id: int) -> list[UrlRow]:
    """Return the rows from an entry point to this URL, each found on the one before."""
    path = """WITH RECURSIVE path (id, found_on) AS (SELECT id, found_on FROM urls WHERE id = ?
        UNION SELECT urls.id, urls.found_on FROM urls JOIN path ON urls.id = path.found_on)"""
    return await rows_where(db, f"id IN ({path} SELECT id FROM path) ORDER BY id", id)


async def history_of(db: Database, id: int) -> list[tuple[float, State, int | None, str | None]]:
    """Return the times at which the URL's response changed, the latest first."""
    sql = "SELECT at, state, http_status, reason FROM history WHERE url_id = ? ORDER BY at DESC"
    return [(at, State(state), code, why) for at, state, code, why in await db.fetch(sql, id)]


async def copies_of(db: Database, ids: list[int]) -> set[int]:
    """Return the pages with the same body or text, with their duplicates and canonical URLs."""
    sql = """SELECT id FROM documents WHERE body_hash IN (
            SELECT body_hash FROM documents WHERE id IN (??))
        UNION SELECT id FROM documents WHERE content_hash IN (
            SELECT content_hash FROM documents JOIN texts USING (id) WHERE id IN (??))
        UNION SELECT id FROM url_rows WHERE target_id IN (??) AND state = 'duplicate'
        UNION SELECT target_id FROM url_rows WHERE id IN (??) AND state = 'duplicate'"""
    return set(await db.column(sql, ids, ids, ids, ids))


async def count_below(db: Database, folder: str) -> int:
    """Count the known URLs that begin with a folder's URL, other than itself."""
    path = path_of(folder)
    sql = (
        f"SELECT count(*) FROM url_rows WHERE {ON_HOST} AND substr(path, 1, ?) = ? AND path <> ?"
        f" AND dropped <> {Dropped.FORGOTTEN:d}"
    )
    return int(await db.value(sql, folder.removesuffix(path), len(path), path, path))
