"""The frame of the API. An endpoint's annotations validate its request, and describe it too.

A GET's parameters come from the query string, and a POST's from the JSON body. The function returns
a dataclass, and the first line of its docstring goes into the OpenAPI document.
"""

import re
import zlib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from inspect import getdoc
from typing import Generic, Literal, TypeVar

from aiohttp import web
from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.common.rows import plain
from frontrank.queries.params import MAX_ROWS, Params
from frontrank.queries.ranks import describe
from frontrank.storage.ranks.generations import latest
from frontrank.web.access import Role
from frontrank.web.guard import json_response, read_body
from frontrank.web.service import ROLE, SERVICE, Lane, Route, TypedHandler, Window

PREFIX = "/api/v1"
Row = TypeVar("Row")


@dataclass(frozen=True)
class Listing(Generic[Row]):
    rows: list[Row]
    next_cursor: str | None


class Paged(Params):
    """The API's paging. A cursor holds a place in the list, and a checksum of the filters."""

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


class Endpoint:
    def __init__(
        self,
        method: Literal["GET", "POST"],
        name: str,
        needs: Role,
        function: Callable[..., Awaitable[object]],
        lane: Lane = Lane.NORMAL,
    ) -> None:
        self.name, self.summary = name, (getdoc(function) or "").partition("\n")[0]
        self.handler, self._lane = TypedHandler(function, Paged), lane
        self.route = Route(method, f"{PREFIX}/{name}", needs, self._handle)

    async def _handle(self, request: web.Request) -> web.Response:
        if self.route.method == "GET":
            params = self.handler.model.from_pairs(request.query.items())
        else:
            Params.from_pairs(request.query.items())  # Or `pause?host=x` would pause all hosts.
            params = self.handler.model.from_json(await read_body(request, "application/json"))
        lane = Lane.NORMAL if params.reads_all else self._lane
        async with (
            request.app[SERVICE].call(request[ROLE], lane) as call,
            # One snapshot, so that the generation named is the one that the rows came from.
            call.db.snapshot() if self.route.needs < Role.CONTROL else nullcontext(),
        ):
            result = await self.handler(call, params)
            ranks = await latest(call.db, "ranks")
        if isinstance(params, Paged) and self.handler.is_list:
            result = params.listing(result)
        generation = describe(ranks) if ranks else None
        return json_response({"generation": plain(generation)} | plain(result))
