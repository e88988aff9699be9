"""The change feed, in parts."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.features.changes.cursor import Cursor
from frontrank.features.changes.feed import read_part
from frontrank.features.changes.rows import Change
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.questions import MAX_ROWS, Question
from frontrank.web.service import Call


class ChangesQuestion(Question):
    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in one answer.")
    cursor: str | None = Field(
        None, description="`cursor` of the answer before. Without it, a whole copy follows."
    )


@dataclass(frozen=True)
class FeedPart:
    rows: list[Change]
    cursor: str


async def changes(call: Call, asked: ChangesQuestion) -> FeedPart:
    """What a copy of the pages needs to stay in step. An empty part is the end, for now."""
    cursor = Cursor.parse(asked.cursor) if asked.cursor else None
    part = await read_part(call.db, cursor, asked.limit)
    return FeedPart(part.rows, str(part.cursor))


ENDPOINTS = [Endpoint("GET", "changes", Role.READ, changes)]
