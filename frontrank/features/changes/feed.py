"""The change feed. A follower that applies its rows in order has the pages of `export pages`.

It has three stages: a whole copy, if the cursor cannot be continued; the pages in the log after
the cursor; and the scores that have drifted. The log only says which pages to send. What is sent
is read from the present, and a page that changes while a follower pages on is in the log again.
Each row says what a page is now, so to apply one twice does no harm.
"""

import base64
import struct
import zlib
from collections.abc import AsyncGenerator, Collection, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass
from hashlib import sha256
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from xxhash import xxh3_64_hexdigest

from frontrank.common.batches import batched
from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.features.export.rows import ExportedPage, exported_page
from frontrank.features.search.tables import link_texts
from frontrank.queries.ranks import check_ranking, published, standings
from frontrank.storage import events
from frontrank.storage.content.documents import bodies_of, documents_by_id
from frontrank.storage.content.listing import Why, is_indexable, listed_after, why_unlisted
from frontrank.storage.database import Database
from frontrank.storage.events import Kind, Moment
from frontrank.storage.ranks.generations import Generation, PerRanking
from frontrank.storage.urls import rows_by_id

_ANCHORS = 10
START, DONE = -1, -2
_LAYOUT = struct.Struct(">qdiqiiii")
_CHECKSUM_BYTES = 4
_PAGES_AT_ONCE = 200
_CHARACTERS_A_BATCH = 4_000_000


@dataclass(frozen=True)
class _PageRow:
    op: str
    id: str
    url: str


@dataclass(frozen=True)
class Upsert(ExportedPage, _PageRow):
    op: Literal["upsert"]
    changed_at: float  # When a change was last seen, or else the first fetch.
    hash: str
    anchors: list[str]


@dataclass(frozen=True)
class Delete(_PageRow):
    op: Literal["delete"]
    why: Why


@dataclass(frozen=True)
class RankUpdate(_PageRow):
    """A page's new score, and the texts of the links to it."""

    op: Literal["rank"]
    score: float
    anchors: list[str]


@dataclass(frozen=True)
class Reset:
    op: Literal["reset"]


PageChange: TypeAlias = Upsert | Delete | RankUpdate
Change: TypeAlias = PageChange | Reset


def page_id(url: str) -> str:
    """Derive a page's id from its URL alone, so that it is the same in every store."""
    return sha256(url.encode()).hexdigest()[:32]


async def rows_for(
    ranks: Generation, ranking: str, ids: Sequence[int], *, rank_only: Collection[int] = ()
) -> dict[int, PageChange]:
    """Return an upsert or a delete for each URL, or for one in `rank_only` at most a rank row."""
    db = ranks.db
    urls, documents = await rows_by_id(db, ids), await documents_by_id(db, ids)
    whys = {id: why_unlisted(urls[id], indexable=is_indexable(documents.get(id))) for id in ids}
    listed = [id for id in ids if whys[id] is None]
    stands = dict(zip(listed, await standings(ranks, listed, ranking), strict=True))
    bodies = await bodies_of(db, (id for id in listed if id not in rank_only))
    anchors = await link_texts(db, listed)
    rows: dict[int, PageChange] = {}
    for id in ids:
        url, commonest = urls[id].url, anchors.get(id, [])[:_ANCHORS]
        if why := whys[id]:
            if id not in rank_only:
                rows[id] = Delete("delete", page_id(url), url, why)
        elif id in rank_only:
            rows[id] = RankUpdate("rank", page_id(url), url, stands[id].score, commonest)
        else:
            page = documents[id]
            exported = exported_page(urls[id], stands[id], page, bodies.get(id))
            content = exported.text or page.content_hash or (page.size, page.last_modified)
            rows[id] = Upsert(
                op="upsert",
                id=page_id(url),
                changed_at=page.changed_at,
                hash=xxh3_64_hexdigest(f"{page.title}\n{content}".encode()),
                anchors=commonest,
                **vars(exported),
            )
    return rows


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
