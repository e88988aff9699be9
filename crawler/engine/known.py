"""What URLs gave at their last visits, read from the store to be compared with new answers."""

from collections.abc import Mapping

from frontrank.crawler.lifecycle.answers import Answer
from frontrank.storage.database import Database
from frontrank.storage.documents import documents_by_id, texts_of
from frontrank.storage.records import BROKEN, Cause, State, UrlRow
from frontrank.storage.urls import tried_rows, urls_by_id


async def known_answers(db: Database, now: Mapping[int, Answer | None]) -> dict[int, Answer]:
    """For those of the ids of which anything is known. A text that has not changed is not read."""
    rows = await tried_rows(db, now)
    pages = await documents_by_id(db, [id for id, row in rows.items() if _has_a_page(row)])
    changed = [
        id
        for id, page in pages.items()
        if (answer := now[id]) is None or answer.content_hash not in (None, page.content_hash)
    ]
    texts = await texts_of(db, changed)
    ids = [row.target_id for row in rows.values() if row.state is State.REDIRECT]
    targets = await urls_by_id(db, [id for id in ids if id is not None]) if ids else {}
    known = {}
    for id, row in rows.items():
        if page := pages.get(id):
            known[id] = Answer(
                row.url,
                State.FETCHED,
                media_type=page.media_type,
                size=page.size,
                title=page.title,
                text=texts.get(id),
                content_hash=page.content_hash,
                failing=row.state if row.state in (State.FAILED, State.LOGIN) else None,
            )
        elif row.state is State.REDIRECT and row.target_id is not None:
            known[id] = Answer(row.url, row.state, target=targets[row.target_id])
        elif row.state in BROKEN and row.cause not in (Cause.REDIRECT_LOOP, Cause.REDIRECT_LIMIT):
            known[id] = Answer(row.url, row.state)
    return known


def _has_a_page(row: UrlRow) -> bool:
    """A page that the rules held back for a while is queued anew, and still has its text."""
    return row.counts_as_working or (row.state is State.QUEUED and row.worked_at is not None)
