"""What the lists of broken links and the health checks read from the crawl."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from frontrank.queries.links import Ids, picked
from frontrank.storage.database import Database, Row
from frontrank.storage.hosts import state_totals
from frontrank.storage.ranks.generations import Array, Generation
from frontrank.storage.records import BROKEN, WORKING, Dropped, Entry, State
from frontrank.storage.urls import ids_in, url_count

Item = TypeVar("Item")
_BATCH = 20_000
_PAGES = (
    "FROM documents JOIN urls ON urls.id = documents.id WHERE state = 'fetched' AND dropped = 0"
)


class SilentUrl(NamedTuple):
    id: int
    url: str
    host_id: int
    host_is_down: bool
    why: str | None
    since: float | None
    worked_at: float | None


class AliasRow(NamedTuple):
    id: int
    url: str
    target_id: int
    entry: int


def batches(items: list[Item], size: int = _BATCH) -> Iterator[list[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


async def urls_of(db: Database, ids: list[int]) -> dict[int, str]:
    """Return the URLs of any number of ids, without those that are forgotten."""
    sql = f"SELECT id, url FROM urls WHERE id IN (??) AND dropped <> {Dropped.FORGOTTEN:d}"
    return {id: url for part in batches(ids) for id, url in await db.fetch(sql, part)}


async def canonical_ids(ranks: Generation, ids: Ids) -> Ids:
    """Return the URL under which each is ranked: its own, unless it is a redirect or a copy."""
    aliases = await picked(ranks, Array.ALIAS, ids)
    return np.where((ids < ranks.length(Array.ALIAS)) & (aliases >= 0), aliases, ids)


async def broken_urls(db: Database) -> list[str]:
    ids = [id for state in BROKEN for id in await ids_in(db, state, None)]
    return list((await urls_of(db, ids)).values())


async def silent_urls(db: Database) -> list[SilentUrl]:
    """Return the URLs that give no response or a 5xx, and all those of hosts that are down."""
    is_down = "phase IN ('down', 'failing')"
    sql = (
        f"SELECT urls.id, url, host_id, {is_down}, coalesce(trouble, reason),"
        " coalesce(trouble_at, worked_at, first_visited_at), worked_at"
        " FROM urls JOIN hosts ON hosts.id = host_id WHERE dropped = 0"
    )
    down = [id for (id,) in await db.fetch(f"SELECT id FROM hosts WHERE {is_down}")]
    states = [State.QUEUED, State.REDIRECT, State.FAILED, *WORKING]
    rows = [*await db.fetch(f"{sql} AND host_id IN (??) AND state IN (??)", down, states)]
    tried = await ids_in(db, State.FAILED, None) + await _settled_outside_urls(db)
    failing = "visited_at IS NOT NULL AND coalesce(http_status, 500) BETWEEN 500 AND 599"
    rows += await db.fetch(f"{sql} AND urls.id IN (??) AND {failing}", tried)
    return list({row[0]: SilentUrl(*row) for row in rows}.values())


async def _settled_outside_urls(db: Database) -> list[int]:
    """Return the outside URLs that were checked or dropped. The condition is that of an index."""
    source = "url_rows WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0)"
    return list(map(int, filter(None, (await db.joined("id", source)).split(","))))


async def count_unchecked_outside(db: Database) -> int:
    return (await state_totals(db))[State.EXTERNAL] - len(await _settled_outside_urls(db))


async def unchecked_outside_urls(db: Database) -> list[int]:
    outside = await ids_in(db, State.EXTERNAL, None)
    return sorted(set(outside).difference(await _settled_outside_urls(db)))


async def nofollow_pages(db: Database, hosts: list[int] | None, limit: int) -> Sequence[Row]:
    """Return (url, notes) of some pages with nofollow links. The condition is that of an index."""
    noted = """SELECT id FROM documents WHERE notes LIKE '%"nofollow":%'"""
    sql = f"SELECT url, notes {_PAGES} AND documents.id IN ({noted})"
    if hosts is None:
        return await db.fetch(f"{sql} LIMIT ?", limit)
    return await db.fetch(f"{sql} AND host_id IN (??) LIMIT ?", hosts, limit)


async def working_pages(db: Database, ids: list[int]) -> Sequence[Row]:
    """Return (id, url, title) of those among the URLs that work."""
    sql = (
        "SELECT urls.id, url, title FROM documents JOIN urls ON urls.id = documents.id"
        " WHERE documents.id IN (??) AND state IN (??) AND dropped = 0"
    )
    return await db.fetch(sql, ids, list(WORKING))


async def pages_with_body(db: Database, body_hashes: list[int]) -> dict[int, str]:
    """Return, for each hash, the URL of a page that has those bytes now."""
    rows = await db.fetch(f"SELECT body_hash, url {_PAGES} AND body_hash IN (??)", body_hashes)
    return {row[0]: row[1] for row in rows}


def change_times(db: Database) -> AsyncIterator[Row]:
    """Yield (id, changed_at, whether an edit was ever seen, Last-Modified) of all but images."""
    columns = "changed_at, changes > 0, last_modified"
    return _each_page(db, columns, "coalesce(media_type, '') NOT LIKE 'image/%'")


def titles(db: Database) -> AsyncIterator[Row]:
    """Yield (id, title) of the HTML pages that a search may show."""
    is_html = "media_type IN ('text/html', 'application/xhtml+xml')"
    return _each_page(db, "title", f"{is_html} AND noindex = 0")


def page_notes(db: Database, kind: str) -> AsyncIterator[Row]:
    """Yield (id, notes) of the pages whose notes may hold that kind."""
    return _each_page(db, "notes", f"""notes LIKE '%"{kind}"%'""")


async def _each_page(db: Database, columns: str, condition: str) -> AsyncIterator[Row]:
    sql = f"SELECT urls.id, {columns} {_PAGES} AND {condition} AND documents.id BETWEEN ? AND ?"
    for start in range(0, await url_count(db), _BATCH):
        for row in await db.fetch(sql, start, start + _BATCH - 1):
            yield row


async def aliases(db: Database, state: State) -> list[AliasRow]:
    """Return the redirects, or the duplicates."""
    sql = "SELECT id, url, target_id, entry FROM urls WHERE target_id >= 0 AND dropped = 0"
    return [AliasRow(*row) for row in await db.fetch(f"{sql} AND state = ?", state)]


async def pages_that_need_links(db: Database, ids: list[int]) -> Sequence[Row]:
    """Return (id, entry, orphaned_at) of those that work and should be found, but are no seeds."""
    return await db.fetch(
        "SELECT urls.id, entry, orphaned_at FROM documents JOIN urls ON urls.id = documents.id"
        f" WHERE documents.id IN (??) AND state = '{State.FETCHED}' AND dropped IN (??)"
        f" AND noindex = 0 AND (entry & {Entry.SEED | Entry.IMAGE:d}) = 0",
        ids,
        [Dropped.NO, Dropped.AS_ORPHAN],
    )
