"""The change feed. A follower that applies its rows in order has the pages of `export pages`.

It has three stages: a whole copy, if the cursor cannot be continued; the pages in the log after
the cursor; and the scores that have drifted. The log only says which pages to send. What is sent
is read from the present, and a page that changes while a follower pages on is in the log again.
"""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from typing import NamedTuple

import numpy as np

from frontrank.config.ranking import DEFAULT
from frontrank.features.changes.cursor import DONE, START, FeedCursor
from frontrank.features.changes.rows import Change, Reset, Upsert, rows_for
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage import events
from frontrank.storage.content.listing import listed_after
from frontrank.storage.database import Database
from frontrank.storage.events import Kind
from frontrank.storage.ranks.generations import Generation, PerRanking

_PAGES_AT_ONCE = 200
_CHARACTERS_A_PART = 4_000_000


class FeedStep(NamedTuple):
    """A row, the id of its URL, and the cursor after it. The last step has only a cursor."""

    row: Change | None
    url_id: int | None
    cursor: FeedCursor


class FeedBatch(NamedTuple):
    rows: list[Change]
    url_ids: list[int | None]
    cursor: FeedCursor
    is_last: bool


async def read_part(
    db: Database, cursor: FeedCursor | None, limit: int, ranking: str = DEFAULT
) -> FeedBatch:
    """Read up to `limit` rows, or fewer if their texts are long. Only the last part is empty."""
    rows: list[Change] = []
    url_ids: list[int | None] = []
    characters = 0
    async with db.snapshot(), aclosing(follow(db, cursor, ranking)) as steps:
        while (step := await anext(steps)).row:
            rows.append(step.row)
            url_ids.append(step.url_id)
            if isinstance(step.row, Upsert):
                characters += len(step.row.text or "") + len(step.row.markdown or "")
            if len(rows) == limit or characters >= _CHARACTERS_A_PART:
                break
    return FeedBatch(rows, url_ids, step.cursor, is_last=step.row is None)


async def follow(db: Database, cursor: FeedCursor | None, ranking: str) -> AsyncGenerator[FeedStep]:
    """Yield all that follows the cursor. Read it inside one `db.snapshot()`."""
    ranks, now = await published(db), await events.latest_moment(db)
    check_ranking(ranks, ranking)
    rounds = await ranks.read(PerRanking.SCORE_ROUND.of(ranking))
    this_round = int(rounds.max(initial=0))
    if cursor is None or cursor.ranking != ranking or not await _can_continue(db, cursor):
        cursor = FeedCursor(now, START, now.batch + 1, START, this_round, this_round, DONE, ranking)
        yield FeedStep(Reset("reset"), None, cursor)
    cursor = cursor._replace(moment=now)

    async for step in _copy(ranks, cursor):
        yield step
    cursor = cursor._replace(copy_id=DONE)

    sent: set[int | None] = set()
    async for step in _logged(ranks, cursor, sent):
        yield step
    cursor = cursor._replace(batch=now.batch + 1, log_id=START)

    # Only now is it sure that the follower has every page that a rank row may name.
    while cursor.round < this_round:
        if cursor.rank_id == DONE:
            cursor = cursor._replace(next_round=this_round, rank_id=START)
        moved = np.flatnonzero(rounds > cursor.round)
        ids = [id for id in moved[moved > cursor.rank_id].tolist() if id not in sent]
        async for step in _scores(ranks, cursor, ids):
            sent.add(step.url_id)
            yield step
        cursor = cursor._replace(round=cursor.next_round, rank_id=DONE)
    yield FeedStep(None, None, cursor)


async def _can_continue(db: Database, cursor: FeedCursor) -> bool:
    is_our_past = await events.has_moment(db, cursor.moment)
    return is_our_past and cursor.batch > await events.pruned_through(db)


async def _copy(ranks: Generation, cursor: FeedCursor) -> AsyncIterator[FeedStep]:
    last = cursor.copy_id
    while last != DONE and (ids := await listed_after(ranks.db, last, _PAGES_AT_ONCE)):
        for id, row in (await rows_for(ranks, cursor.ranking, ids)).items():
            yield FeedStep(row, id, cursor._replace(copy_id=id))
        last = ids[-1]


async def _logged(
    ranks: Generation, cursor: FeedCursor, sent: set[int | None]
) -> AsyncIterator[FeedStep]:
    """Yield each page of the log once, in the place of its last event."""
    place = cursor.batch, cursor.log_id
    while found := await events.last_page_events(ranks.db, *place, _PAGES_AT_ONCE):
        changed = {id for _, id, kind in found if kind != Kind.RELINKED}
        ids = list(dict.fromkeys(id for _, id, _ in found))
        rows = await rows_for(ranks, cursor.ranking, ids, rank_only=set(ids) - changed)
        for batch, id, _ in found:
            place = batch, id
            if id in rows and id not in sent:
                sent.add(id)
                yield FeedStep(rows[id], id, cursor._replace(batch=batch, log_id=id))


async def _scores(ranks: Generation, cursor: FeedCursor, ids: list[int]) -> AsyncIterator[FeedStep]:
    for start in range(0, len(ids), _PAGES_AT_ONCE):
        part = ids[start : start + _PAGES_AT_ONCE]
        for id, row in (await rows_for(ranks, cursor.ranking, part, rank_only=set(part))).items():
            yield FeedStep(row, id, cursor._replace(rank_id=id))
