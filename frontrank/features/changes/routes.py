"""The change feed over HTTP, and the Changes screen."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.features.changes.diffs import passages_by_word
from frontrank.features.changes.feed import Change, FeedCursor, read_part
from frontrank.features.changes.recent import ChangesParams, recent_changes
from frontrank.queries.params import MAX_ROWS, Ranked
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen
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


class ChangesScreenParams(Pagination, ChangesParams): ...


async def changes_screen(call: ScreenCall, params: ChangesScreenParams) -> Context:
    recent = await recent_changes(call.db, call.settings, params, **params.window, with_diffs=True)
    return {"recent": recent, "listed": params.paginate(recent.rows), "by_word": passages_by_word}


ENDPOINTS = [Endpoint("GET", "changes", Role.READ, changes)]
ROUTES = [screen("/changes", "changes", changes_screen)]
