"""Which pages are listed for search engines, and the events that a change of that makes."""

import time
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from frontrank.storage import events
from frontrank.storage.content.documents import Document, documents_by_id
from frontrank.storage.database import Database
from frontrank.storage.events import Event, Kind
from frontrank.storage.records import Dropped, State, UrlRow


class Why(StrEnum):
    """Why a page is not listed."""

    DEAD = "dead"
    MOVED = "moved"
    DUPLICATE = "duplicate"
    NOINDEX = "noindex"
    LOCKED = "locked"
    OUT_OF_SCOPE = "out_of_scope"
    REQUEUED = "requeued"  # It waits for a first visit again.
    ORPHANED = "orphaned"
    FORGOTTEN = "forgotten"


DEPARTURES = {
    Why.DEAD: Kind.GONE,
    Why.MOVED: Kind.MOVED,
    Why.DUPLICATE: Kind.MOVED,
    Why.NOINDEX: Kind.HIDDEN,
    Why.LOCKED: Kind.HIDDEN,
    Why.OUT_OF_SCOPE: Kind.HIDDEN,
    Why.REQUEUED: Kind.HIDDEN,
    Why.ORPHANED: Kind.GONE,
    Why.FORGOTTEN: Kind.FORGOTTEN,
}
_BY_STATE = {
    State.DEAD: Why.DEAD,
    State.REDIRECT: Why.MOVED,
    State.DUPLICATE: Why.DUPLICATE,
    State.FORBIDDEN: Why.LOCKED,
    State.LOGIN: Why.LOCKED,
    State.QUEUED: Why.REQUEUED,
}
_LISTED = (  # `is_live` and `is_indexable`, in SQL.
    "FROM documents JOIN url_rows ON url_rows.id = documents.id WHERE noindex = 0 AND dropped = 0"
    f" AND (state = '{State.FETCHED}' OR (state = '{State.FAILED}' AND worked_at IS NOT NULL))"
)


class Revision(NamedTuple):
    """What one transaction did to a page's document."""

    was_indexable: bool  # It had one, without `noindex`.
    is_indexable: bool
    former_hash: int | None
    kind: Kind | None  # EDITED, REREAD, or None if a follower has nothing to learn.


def is_live(state: str, dropped: int, worked_at: float | None) -> bool:
    """Return whether a page works, or is only failing for now, which must not delete it."""
    works = state == State.FETCHED or (state == State.FAILED and worked_at is not None)
    return works and not dropped


def is_indexable(document: Document | None) -> bool:
    return document is not None and not document.noindex


def why_unlisted(row: UrlRow, *, indexable: bool) -> Why | None:
    if is_live(row.state, row.dropped, row.worked_at):
        return None if indexable else Why.NOINDEX
    if row.dropped == Dropped.FORGOTTEN:
        return Why.FORGOTTEN
    otherwise = Why.ORPHANED if row.dropped == Dropped.AS_ORPHAN else Why.OUT_OF_SCOPE
    return _BY_STATE.get(row.state, otherwise)


async def listed_after(db: Database, id: int, limit: int) -> list[int]:
    sql = f"SELECT documents.id {_LISTED} AND documents.id > ? ORDER BY documents.id LIMIT ?"
    return await db.column(sql, id, limit)


async def log_if_listed(db: Database, kind: Kind, ids: Iterable[int]) -> None:
    """Log a change that is made outside the ledger. Call this in that change's transaction."""
    sql, wanted = f"SELECT documents.id {_LISTED} AND documents.id IN (??)", list(ids)
    if wanted and (rows := await db.fetch(sql, wanted)):
        now = time.time()
        await events.append(db, [Event(id, kind, now) for (id,) in rows])


def event_kind(was_live: bool, row: UrlRow, revision: Revision) -> Kind | None:
    why = why_unlisted(row, indexable=revision.is_indexable)
    if was_live and revision.was_indexable:
        return DEPARTURES[why] if why else revision.kind
    return None if why else Kind.NEW


async def page_events(
    db: Database,
    changed: Sequence[tuple[UrlRow, bool]],
    revisions: Mapping[int, Revision],
    now: float,
) -> list[Event]:
    """Return the events for rows as a transaction leaves them, given which were live before."""
    documents = await documents_by_id(db, (row.id for row, _ in changed if row.id not in revisions))
    found = []
    for row, was_live in changed:
        revision = revisions.get(row.id) or _unrevised(documents.get(row.id))
        if kind := event_kind(was_live, row, revision):
            found.append(Event(row.id, kind, now, detail=revision.former_hash))
    return found


async def forget_events(db: Database, were_live: Mapping[int, bool], now: float) -> list[Event]:
    """Erase pages from the log. Each that a follower may still hold gets one bare event."""
    logged = await events.erase(db, list(were_live)) if were_live else set()
    return [
        Event(id, Kind.FORGOTTEN, now) for id, live in were_live.items() if live or id in logged
    ]


def _unrevised(document: Document | None) -> Revision:
    if document is None:  # It may have been erased just now, and a needless delete does no harm.
        return Revision(True, False, None, None)
    return Revision(not document.noindex, not document.noindex, document.content_hash, None)
