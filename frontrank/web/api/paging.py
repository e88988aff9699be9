"""Pagination. A cursor holds a place in the list, and a checksum of the other parameters."""

import base64
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypedDict, TypeVar

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.queries.params import MAX_ROWS, Params

Row = TypeVar("Row")
_CURSOR = struct.Struct(">IIB")  # Place, checksum, and the version of this layout.


@dataclass(frozen=True)
class Listing(Generic[Row]):
    rows: list[Row]
    next_cursor: str | None


class Window(TypedDict):
    limit: int
    offset: int


class Paged(Params):
    """The API's paging. Mix it into the parameters of a query."""

    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in one response.")
    cursor: str | None = Field(None, description="`next_cursor` of the previous response.")

    @property
    def window(self) -> Window:
        """The rows that were asked for and one more, which tells whether the list goes on."""
        return {"limit": self.limit + 1, "offset": self._offset}

    @property
    def exact_window(self) -> Window:
        """Only the rows that were asked for, for a query that tells the list's length."""
        return {"limit": self.limit, "offset": self._offset}

    def listing(self, rows: Sequence[Row], total: int | None = None) -> Listing[Row]:
        """Make the response from the rows of `window`, or those of `exact_window` and `total`."""
        more = (len(rows) if total is None else total - self._offset) > self.limit
        cursor = self._cursor_at(self._offset + self.limit) if more else None
        return Listing(list(rows[: self.limit]), cursor)

    def part_of(self, whole: Sequence[Row]) -> Listing[Row]:
        """Cut the response out of a whole list."""
        return self.listing(whole[self._offset :][: self.limit + 1])

    @property
    def _offset(self) -> int:
        if self.cursor is None:
            return 0
        with suppress(ValueError, struct.error):
            offset: int = _CURSOR.unpack(base64.urlsafe_b64decode(self.cursor))[0]
            if self._cursor_at(offset) == self.cursor:
                return offset
        raise UsageError(
            "the cursor is not from this list. Keep the other parameters as they were."
        )

    def _cursor_at(self, offset: int) -> str:
        filters = self.model_dump_json(exclude={"limit", "cursor"}, exclude_defaults=True)
        checksum = zlib.crc32(f"{type(self).__name__} {offset} {filters}".encode())
        return base64.urlsafe_b64encode(_CURSOR.pack(offset, checksum, 1)).decode()
