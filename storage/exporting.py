"""Bulk reads for `export` and `analyze`."""

from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.records import WITH_LINKS


class LinkEnd(NamedTuple):
    url: str
    host_id: int
    state: str
    http_status: int | None


async def link_ends(db: Database, ids: Iterable[int]) -> dict[int, LinkEnd]:
    """Return those of the URLs that are in the graph."""
    sql = "SELECT id, url, host_id, state, http_status FROM urls WHERE id IN (??) AND dropped = 0"
    return {row[0]: LinkEnd(*row[1:]) for row in await db.fetch(sql, list(ids))}


async def ids_with_links(db: Database, batch: int) -> AsyncIterator[list[int]]:
    """Yield the pages whose links count, in order of id."""
    sql = (
        "SELECT urls.id FROM out_links JOIN urls ON urls.id = out_links.id WHERE out_links.id > ?"
        " AND state IN (??) AND dropped = 0 ORDER BY out_links.id LIMIT ?"
    )
    last = -1
    while ids := await db.column(sql, last, sorted(WITH_LINKS), batch):
        yield ids
        last = ids[-1]


async def first_visits(db: Database, size: int) -> list[tuple[float, int]]:
    """Return (time, id) for those of the first `size` URLs that were ever requested."""
    sql = "SELECT first_visited_at, id FROM urls WHERE id < ? AND first_visited_at > 0"
    return [(at, id) for at, id in await db.fetch(sql, size)]
