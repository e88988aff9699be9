"""A follower's place in the change feed. The follower keeps it, so the store knows of none."""

import base64
import struct
import zlib
from contextlib import suppress
from typing import NamedTuple, Self

from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT
from frontrank.storage.events import Moment

START, DONE = -1, -2
_LAYOUT = struct.Struct(">qdiqiiii")
_CHECKSUM_BYTES = 4


class BadCursor(UsageError):
    pass


class FeedCursor(NamedTuple):
    """Each `…_id` is the last URL that was passed, or START, or DONE."""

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
        raise BadCursor("the cursor is not from the change feed. Leave it out to get a whole copy.")
