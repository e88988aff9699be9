"""The change feed over HTTP, in parts."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.features.changes.cursor import FeedCursor
from frontrank.features.changes.feed import read_part
from frontrank.features.changes.rows import Change
from frontrank.queries.params import MAX_ROWS, Ranked
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.service import Call


class FeedParams(Ranked):
    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in one response.")
    cursor: str | None = Field(
        None, description="`cursor` of the response before. Without it, a whole copy follows."
    )


@dataclass(frozen=True)
class FeedPart:
    rows: list[Change]
    cursor: str


async def changes(call: Call, params: FeedParams) -> FeedPart:
    """List what a copy of the pages needs to stay in step. An empty part is the end, for now."""
    cursor = FeedCursor.parse(params.cursor) if params.cursor else None
    part = await read_part(call.db, cursor, params.limit, params.ranking)
    return FeedPart(part.rows, str(part.cursor))


ENDPOINTS = [Endpoint("GET", "changes", Role.READ, changes)]
