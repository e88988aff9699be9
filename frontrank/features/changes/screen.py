"""The Changes screen."""

from frontrank.features.changes.recent import ChangesParams, recent_changes
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen


class ChangesScreenParams(Pagination, ChangesParams): ...


async def changes(call: ScreenCall, params: ChangesScreenParams) -> Context:
    recent = await recent_changes(call.db, call.settings, params, **params.window)
    return {"recent": recent, "listed": params.paginate(recent.rows)}


ROUTES = [screen("/changes", "changes", changes)]
