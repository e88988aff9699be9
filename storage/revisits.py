"""What the plan of revisits is made from."""

from collections.abc import AsyncIterator, Sequence

from frontrank.storage.database import Database, Row
from frontrank.storage.queue import IS_BROKEN

_BATCH = 50_000
_COLUMNS = (
    "urls.id, host_id, coalesce(visited_at, 0), coalesce(worked_at, 0), due_at,"
    f" CAST({IS_BROKEN} AS INT),"
    " CAST(state IN ('fetched', 'duplicate') AND attempts = 0 AND hinted = 0"
    " AND due_at > 0 AS INT),"
    " CAST(state = 'fetched' AS INT),"
    " coalesce(checks, 0), coalesce(changes, 0), coalesce(watched, 0)"
)
FIELDS = (
    *("id", "host_id", "visited_at", "worked_at", "due_at"),
    *("is_broken", "follows_plan", "is_fetched", "checks", "changes", "watched"),
)
_FROM = "FROM urls LEFT JOIN documents ON documents.id = urls.id WHERE due_at + 0 >= 0"


async def visit_records(
    db: Database, ids: list[int] | None, *, with_urls: bool
) -> AsyncIterator[Sequence[Row]]:
    """FIELDS, and then perhaps the URL, of all or some of the URLs that have a next visit."""
    select = f"SELECT {_COLUMNS}{', url' * with_urls} {_FROM}"
    if ids is not None:
        yield await db.look_up(f"{select} AND urls.id IN (??)", ids)
        return
    last = -1
    while rows := await db.fetch(f"{select} AND urls.id > ? ORDER BY urls.id LIMIT {_BATCH}", last):
        yield rows
        last = rows[-1][0]
