"""The queries on the event log that only `changes` needs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontrank.storage.database import Database
from frontrank.storage.events import PAGE_CHANGES, Kind

# The conditions on `kind` and `batch` let the search use the partial index `page_changes`.
_CHANGES_SINCE = (
    f"events WHERE kind <= {Kind.GONE:d} AND at >= ?"
    " AND batch >= (SELECT min(batch) FROM event_batches WHERE at >= ?)"
)
_OF_KNOWN_PAGES = ", ".join(f"{kind:d}" for kind in PAGE_CHANGES if kind != Kind.NEW)


class PageEvent(NamedTuple):
    kind: int
    at: float
    former_hash: int | None


async def new_pages_since(db: Database, since: float) -> NDArray[np.int32]:
    source = f"{_CHANGES_SINCE} AND kind = {Kind.NEW:d}"
    return np.fromstring(await db.joined("url_id", source, since, since), np.int32, sep=",")


async def histories_since(db: Database, since: float) -> dict[int, list[PageEvent]]:
    """Return the events of each page to which more has happened than being found."""
    sql = f"SELECT url_id FROM {_CHANGES_SINCE} AND kind IN ({_OF_KNOWN_PAGES})"
    ids = sorted({id for (id,) in await db.fetch(sql, since, since)})
    return await histories_of(db, ids, since)


async def histories_of(db: Database, ids: list[int], since: float) -> dict[int, list[PageEvent]]:
    """Return these pages' events since a time, oldest first."""
    sql = (
        "SELECT url_id, kind, at, detail FROM events"
        f" WHERE url_id IN (??) AND kind <= {Kind.GONE:d} AND at >= ? ORDER BY url_id, batch"
    )
    histories = defaultdict(list)
    for id, *event in await db.fetch(sql, ids, since):
        histories[id].append(PageEvent(*event))
    return histories


async def crawl_began_at(db: Database) -> float:
    """Return when the first page was listed, or 0 if the log no longer reaches back so far."""
    sql = "SELECT at FROM event_batches WHERE batch = ?"
    return float(await db.value(sql, 1) or 0) if await db.value(sql, 0) == 0 else 0.0
