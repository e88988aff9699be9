"""Reading what URLs gave at their last visits, in order to compare new responses with it."""

from collections.abc import Mapping

from frontrank.crawler.lifecycle.responses import ResponseSummary
from frontrank.storage.content.documents import documents_by_id, texts_of
from frontrank.storage.database import Database
from frontrank.storage.records import BROKEN, Cause, State, UrlRow
from frontrank.storage.urls import rows_by_id, urls_by_id


async def stored_responses(
    db: Database, new: Mapping[int, ResponseSummary | None]
) -> dict[int, ResponseSummary]:
    """Return what is stored for the ids in `new`. The text of an unchanged page is not read."""
    rows = await rows_by_id(db, new)
    pages = await documents_by_id(db, [id for id, row in rows.items() if _has_a_page(row)])
    changed = [
        id
        for id, page in pages.items()
        if (response := new[id]) is None or response.content_hash not in (None, page.content_hash)
    ]
    texts = await texts_of(db, changed)
    ids = [row.target_id for row in rows.values() if row.state is State.REDIRECT]
    targets = await urls_by_id(db, [id for id in ids if id is not None]) if ids else {}
    stored = {}
    for id, row in rows.items():
        if page := pages.get(id):
            stored[id] = ResponseSummary(
                row.url,
                State.FETCHED,
                media_type=page.media_type,
                size=page.size,
                title=page.title,
                text=texts.get(id),
                content_hash=page.content_hash,
                is_failing=row.state is State.FAILED,
            )
        elif row.state is State.REDIRECT and row.target_id is not None:
            stored[id] = ResponseSummary(row.url, row.state, target=targets[row.target_id])
        elif row.state in BROKEN and row.cause not in (Cause.REDIRECT_LOOP, Cause.REDIRECT_LIMIT):
            stored[id] = ResponseSummary(row.url, row.state)
    return stored


def _has_a_page(row: UrlRow) -> bool:
    # A page that the rules held back for a while is queued anew, and still has its text.
    return row.counts_as_working or (row.state is State.QUEUED and row.worked_at is not None)
