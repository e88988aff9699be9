"""The Queue screen."""

from typing import Literal

from frontrank.queries.budgets import next_budget, what_it_buys
from frontrank.queries.holds import current_hold
from frontrank.queries.params import Host
from frontrank.queries.queue import plan
from frontrank.storage.records import State
from frontrank.web.dashboard.screens import Context, Pagination, RowPage, ScreenCall, screen


class QueueParams(Pagination):
    host: Host = None
    show: Literal["budget", "due", "all", "new"] | None = None


async def queue(call: ScreenCall, params: QueueParams) -> Context:
    db, settings = call.db, call.settings
    budget, offset = await next_budget(db, settings), params.window["offset"]
    # While new URLs wait, pages that are not due would only hide what the daemon does next.
    has_new = call.crawl is not None and State.QUEUED in call.crawl.states
    show = params.show or "budget"
    if show == "budget" and budget:
        found = await plan(
            db,
            settings,
            limit=params.size,
            offset=offset,
            host=params.host,
            revisit=budget.revisit,
            at=budget.starts_at,
            due_by=budget.ends_at,
            budget=budget.requests,
        )
        length = found.total or 0
    else:
        if show == "budget":
            show = "due" if has_new else "all"
        revisit = None if show == "new" else show
        found = await plan(db, settings, **params.window, host=params.host, revisit=revisit)
        length = offset + len(found.rows)
    return {
        "listed": RowPage(
            found.rows[: params.size], params.page, offset + 1, length > offset + params.size
        ),
        "show": show,
        "plan": found,
        "budget": budget,
        "buys": what_it_buys(found),
        "hold": await current_hold(db, settings),
    }


ROUTES = [screen("/queue", "queue", queue)]
