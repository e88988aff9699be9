"""The Changes screen."""

from frontrank.features.changes.diffs import passages_by_word
from frontrank.features.changes.recent import ChangesParams, recent_changes
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen


class ChangesScreenParams(Pagination, ChangesParams): ...


async def changes(call: ScreenCall, params: ChangesScreenParams) -> Context:
    recent = await recent_changes(call.db, call.settings, params, **params.window, with_diffs=True)
    return {"recent": recent, "listed": params.paginate(recent.rows), "by_word": passages_by_word}


ROUTES = [screen("/changes", "changes", changes)]
