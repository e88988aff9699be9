"""Pagination. A cursor holds a place in the list, and a checksum of the other parameters."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypedDict, TypeVar

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.queries.params import MAX_ROWS, Params

Row = TypeVar("Row")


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
        return {"limit": self.limit + 1, "offset": self.offset}

    def listing(self, rows: Sequence[Row]) -> Listing[Row]:
        """Make the response from the rows of `window`."""
        return Listing(list(rows[: self.limit]), self.next_cursor(self.offset + len(rows)))

    def next_cursor(self, total: int) -> str | None:
        """Return the cursor of the next part of a list of this length, or None at its end."""
        end = self.offset + self.limit
        return self._cursor_at(end) if total > end else None

    def part_of(self, whole: Sequence[Row]) -> Listing[Row]:
        """Cut the response out of a whole list."""
        return self.listing(whole[self.offset :][: self.limit + 1])

    @property
    def offset(self) -> int:
        if self.cursor is None:
            return 0
        offset = self.cursor.partition("-")[0]
        if re.fullmatch("[0-9]{1,9}", offset) and self._cursor_at(int(offset)) == self.cursor:
            return int(offset)
        raise UsageError(
            "the cursor is not from this list. Keep the other parameters as they were."
        )

    def _cursor_at(self, offset: int) -> str:
        filters = self.model_dump_json(exclude={"limit", "cursor"}, exclude_defaults=True)
        checksum = zlib.crc32(f"{type(self).__name__} {offset} {filters}".encode())
        return f"{offset}-{checksum:08x}"
