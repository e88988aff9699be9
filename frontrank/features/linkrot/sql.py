"""What the link-rot report and the health checks ask of the crawl."""

from collections.abc import AsyncIterator, Sequence

from frontrank.storage.database import Database, Row
from frontrank.storage.hosts import state_totals
from frontrank.storage.packing import unpack_text
from frontrank.storage.records import BROKEN, WORKING, Dropped, Entry, State
from frontrank.storage.urls import ids_in, url_count

_STEP = 20_000
_PAGES = (
    "FROM documents JOIN urls ON urls.id = documents.id"
    f" WHERE state = '{State.FETCHED}' AND dropped = {Dropped.NO:d}"
)
_IS_HTML = "media_type IN ('text/html', 'application/xhtml+xml')"


async def urls_of(db: Database, ids: Sequence[int]) -> dict[int, str]:
    """Without those that are forgotten."""
    sql = f"SELECT id, url FROM urls WHERE id IN (??) AND dropped <> {Dropped.FORGOTTEN:d}"
    found: dict[int, str] = {}
    for start in range(0, len(ids), _STEP):
        rows = await db.fetch(sql, list(ids[start : start + _STEP]))
        found |= {row[0]: row[1] for row in rows}
    return found


async def broken_urls(db: Database) -> list[str]:
    ids = [id for state in BROKEN for id in await ids_in(db, state, None)]
    return list((await urls_of(db, ids)).values())


async def silent_urls(db: Database) -> Sequence[Row]:
    """(id, url, host_id, whether its host is down, why, since when, worked_at) of each URL that
    gives no answer, or a 5xx. Those of a host that is down are not even asked."""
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
    rows += await db.fetch(f"{sql} AND urls.id IN (??) AND {failing} ORDER BY urls.id", tried)
    return list({row[0]: row for row in rows}.values())


async def _settled_outside_urls(db: Database) -> list[int]:
    """Those that were checked, or have left the graph. The condition is that of an index."""
    source = "url_rows WHERE state = 'external' AND (visited_at IS NOT NULL OR dropped <> 0)"
    return list(map(int, filter(None, (await db.joined("id", source)).split(","))))


async def count_unchecked_outside(db: Database) -> int:
    return (await state_totals(db))[State.EXTERNAL] - len(await _settled_outside_urls(db))


async def unchecked_outside_urls(db: Database) -> list[int]:
    outside = await ids_in(db, State.EXTERNAL, None)
    return sorted(set(outside).difference(await _settled_outside_urls(db)))


async def working_pages(db: Database, ids: Sequence[int]) -> Sequence[Row]:
    """(id, url, title) of those among the URLs that work."""
    return await db.fetch(
        "SELECT urls.id, url, title FROM documents JOIN urls ON urls.id = documents.id"
        f" WHERE documents.id IN (??) AND state IN (??) AND dropped = {Dropped.NO:d}",
        list(ids),
        list(WORKING),
    )


async def anchor_texts(db: Database, ids: Sequence[int]) -> Sequence[Row]:
    """(id, packed targets, anchor texts, one to a line) of some pages."""
    rows = await db.fetch("SELECT id, targets, anchors FROM out_links WHERE id IN (??)", list(ids))
    return [(id, targets, unpack_text(anchors)) for id, targets, anchors in rows]


async def pages_with_body(db: Database, body_hashes: list[int]) -> dict[int, str]:
    """For each hash, the URL of a page that has those bytes now."""
    rows = await db.fetch(f"SELECT body_hash, url {_PAGES} AND body_hash IN (??)", body_hashes)
    return {row[0]: row[1] for row in rows}


def change_times(db: Database) -> AsyncIterator[Sequence[Row]]:
    """(id, changed_at, whether a change was ever seen, Last-Modified) of all but images."""
    columns = "changed_at, changes > 0, last_modified"
    return _each_page(db, columns, "coalesce(media_type, '') NOT LIKE 'image/%'")


def page_titles(db: Database, *, missing: bool) -> AsyncIterator[Sequence[Row]]:
    """(id, title) of the HTML pages that a search may show."""
    titled = "coalesce(title, '') = ''" if missing else "title <> ''"
    return _each_page(db, "title", f"{titled} AND {_IS_HTML} AND noindex = 0")


def page_notes(db: Database, kind: str) -> AsyncIterator[Sequence[Row]]:
    """(id, notes) of the pages whose notes may hold that kind."""
    return _each_page(db, "notes", "notes LIKE ?", f'%"{kind}"%')


async def _each_page(
    db: Database, columns: str, condition: str, *parameters: object
) -> AsyncIterator[Sequence[Row]]:
    sql = (
        f"SELECT documents.id, {columns} {_PAGES} AND {condition}"
        " AND documents.id >= ? AND documents.id < ?"
    )
    for start in range(0, await url_count(db), _STEP):
        yield await db.fetch(sql, *parameters, start, start + _STEP)


async def folded_urls(db: Database, state: State) -> Sequence[Row]:
    """(id, url, target_id, entry) of the redirects, or of the duplicates."""
    return await db.fetch(
        "SELECT id, url, target_id, entry FROM urls"
        f" WHERE target_id >= 0 AND state = ? AND dropped = {Dropped.NO:d}",
        state,
    )


async def pages_that_need_links(db: Database, ids: Sequence[int]) -> Sequence[Row]:
    """(id, entry, orphaned_at) of those that work and are meant to be found, but are no seeds."""
    return await db.fetch(
        "SELECT urls.id, entry, orphaned_at FROM documents JOIN urls ON urls.id = documents.id"
        f" WHERE documents.id IN (??) AND state = '{State.FETCHED}' AND dropped IN (??)"
        f" AND noindex = 0 AND (entry & {Entry.SEED | Entry.IMAGE:d}) = 0",
        list(ids),
        [Dropped.NO, Dropped.AS_ORPHAN],
    )
