"""The Queue screen."""

from typing import Literal

from frontrank.queries.budgets import what_it_buys
from frontrank.queries.queue import plan
from frontrank.storage.records import State
from frontrank.web.dashboard.pages import Pagination, Sheet, Shown, Visit, page
from frontrank.web.questions import Host


class QueueQuestion(Pagination):
    host: Host = None
    show: Literal["due", "all", "new"] | None = None


async def queue(visit: Visit, asked: QueueQuestion) -> Shown:
    # While new URLs wait, pages that are not due would only hide what the daemon does next.
    has_new = visit.crawl is not None and State.QUEUED in visit.crawl.states
    show = asked.show or ("due" if has_new else "all")
    revisit, offset = None if show == "new" else show, asked.window["offset"]
    limit = asked.size if revisit else asked.window["limit"]
    found = await plan(
        visit.db, visit.settings, limit=limit, offset=offset, host=asked.host, revisit=revisit
    )
    has_more = (found.total or offset + len(found.rows)) > offset + asked.size
    sheet = Sheet(found.rows[: asked.size], asked.page, offset + 1, has_more)
    return {"sheet": sheet, "show": show, "total": found.total, "buys": what_it_buys(found)}


ROUTES = [page("/queue", "queue", queue)]
