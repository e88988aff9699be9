"""The change feed. A follower that applies its rows in order has the pages of `export pages`.

It has three stages: a whole copy, if the cursor cannot be continued; the pages in the log after
the cursor; and the scores that have drifted. The log only says which pages to send. What is sent
is read from the present, and a page that changes while a follower pages on is in the log again.
"""

import base64
import struct
import zlib
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import NamedTuple, Self

import numpy as np

from frontrank.common.batches import batched
from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.features.changes.rows import Change, PageChange, RankUpdate, Reset, Upsert, rows_for
from frontrank.queries.ranks import check_ranking, published
from frontrank.storage import events
from frontrank.storage.content.listing import listed_after
from frontrank.storage.database import Database
from frontrank.storage.events import Kind, Moment
from frontrank.storage.ranks.generations import PerRanking

START, DONE = -1, -2
_LAYOUT = struct.Struct(">qdiqiiii")
_CHECKSUM_BYTES = 4
_PAGES_AT_ONCE = 200
_CHARACTERS_A_BATCH = 4_000_000


class FeedCursor(NamedTuple):
    """A follower's place in the feed. The follower keeps it, so the store knows of none.

    Each `…_id` is the last URL that was passed, or START, or DONE.
    """

    moment: Moment  # The latest state of the store that the follower has seen anything of.
    copy_id: int  # In the whole copy.
    batch: int  # With `log_id`, the place in the log.
    log_id: int
    round: int  # The follower has the scores of this round.
    next_round: int  # It will have those of this one when the pass that is at `rank_id` ends.
    rank_id: int
    ranking: str

    def __str__(self) -> str:
        data = _LAYOUT.pack(*self.moment, *self[1:-1])
        if self.ranking != DEFAULT:
            data += self.ranking.encode()
        return base64.urlsafe_b64encode(data + zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)).decode()

    @classmethod
    def parse(cls, text: str) -> Self:
        with suppress(ValueError, struct.error):
            data = base64.urlsafe_b64decode(text)[:-_CHECKSUM_BYTES]
            batch, token, *places = _LAYOUT.unpack_from(data)
            ranking = data[_LAYOUT.size :].decode() or DEFAULT
            cursor = cls._make([Moment(batch, token), *places, ranking])
            if str(cursor) == text:  # This also checks the checksum.
                return cursor
        raise UsageError("the cursor is not from the change feed. Leave it out for a whole copy.")


class FeedStep(NamedTuple):
    """A row, and the cursor after it. The last step has only a cursor."""

    url_id: int
    row: Change | None
    cursor: FeedCursor


class FeedBatch(NamedTuple):
    is_reset: bool
    pages: dict[int, PageChange]  # By the id of the URL.
    cursor: FeedCursor
    is_last: bool

    @property
    def rows(self) -> list[Change]:
        return [Reset("reset"), *self.pages.values()] if self.is_reset else [*self.pages.values()]


async def read_part(
    db: Database, cursor: FeedCursor | None, limit: int, ranking: str = DEFAULT
) -> FeedBatch:
    """Read up to `limit` rows, or fewer if their texts are long. Only the last batch is empty."""
    is_reset, pages, characters = False, dict[int, PageChange](), 0
    async with db.snapshot(), aclosing(follow(db, cursor, ranking)) as steps:
        async for step in steps:
            if isinstance(row := step.row, Reset):
                is_reset = True
            elif isinstance(row, RankUpdate):
                pages.setdefault(step.url_id, row)  # An upsert before it has the score too.
            elif row:
                pages[step.url_id] = row
            if isinstance(row, Upsert):
                characters += len(row.text or "") + len(row.markdown or "")
            if len(pages) == (limit - 1 if is_reset else limit) or characters > _CHARACTERS_A_BATCH:
                break
    return FeedBatch(is_reset, pages, step.cursor, is_last=step.row is None)


async def follow(db: Database, cursor: FeedCursor | None, ranking: str) -> AsyncGenerator[FeedStep]:
    """Yield all that follows the cursor. Read it inside one `db.snapshot()`."""
    ranks, now = await published(db), await events.latest_moment(db)
    check_ranking(ranks, ranking)
    rounds = await ranks.read(PerRanking.SCORE_ROUND.of(ranking))
    this_round = int(rounds.max(initial=0))
    if cursor is None or cursor.ranking != ranking or not await _can_continue(db, cursor):
        cursor = FeedCursor(now, START, now.batch + 1, START, this_round, this_round, DONE, ranking)
        yield FeedStep(START, Reset("reset"), cursor)
    cursor = cursor._replace(moment=now)

    while cursor.copy_id != DONE:
        ids = await listed_after(db, cursor.copy_id, _PAGES_AT_ONCE)
        for id, row in (await rows_for(ranks, ranking, ids)).items():
            yield FeedStep(id, row, cursor._replace(copy_id=id))
        cursor = cursor._replace(copy_id=ids[-1] if ids else DONE)

    has_score: set[int] = set()
    while found := await events.last_page_events(db, cursor.batch, cursor.log_id, _PAGES_AT_ONCE):
        changed = {id for _, id, kind in found if kind != Kind.RELINKED}
        ids = list(dict.fromkeys(id for _, id, _ in found))
        rows = await rows_for(ranks, ranking, ids, rank_only=set(ids) - changed)
        has_score.update(rows)
        for batch, id, _ in found:
            cursor = cursor._replace(batch=batch, log_id=id)
            if id in rows:
                yield FeedStep(id, rows.pop(id), cursor)
    cursor = cursor._replace(batch=now.batch + 1, log_id=START)

    # Only now is it sure that the follower has every page that a rank row may name.
    while cursor.round < this_round:
        if cursor.rank_id == DONE:
            cursor = cursor._replace(next_round=this_round, rank_id=START)
        moved = np.flatnonzero(rounds > cursor.round)
        due = [id for id in moved[moved > cursor.rank_id].tolist() if id not in has_score]
        has_score.update(due)
        for ids in batched(due, _PAGES_AT_ONCE):
            for id, row in (await rows_for(ranks, ranking, ids, rank_only=set(ids))).items():
                yield FeedStep(id, row, cursor._replace(rank_id=id))
        cursor = cursor._replace(round=cursor.next_round, rank_id=DONE)
    yield FeedStep(DONE, None, cursor)


async def _can_continue(db: Database, cursor: FeedCursor) -> bool:
    is_our_past = await events.has_moment(db, cursor.moment)
    return is_our_past and cursor.batch > await events.pruned_through(db)
