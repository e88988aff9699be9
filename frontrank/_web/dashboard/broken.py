"""The Broken links screen."""

import time
from typing import Literal

from aiohttp import web
from pydantic import Field

from frontrank._linkrot import mending
from frontrank._linkrot.broken import broken, count_broken
from frontrank._linkrot.mutes import mute, mutes, unmute
from frontrank._linkrot.report import report_html
from frontrank._text import counted
from frontrank._web.access import Role
from frontrank._web.api.rot import Selecting
from frontrank._web.dashboard.orders import Form, order_route
from frontrank._web.dashboard.pages import Notice, Pagination, Shown, Visit, page
from frontrank._web.questions import Question, Text
from frontrank._web.service import ROLE, SERVICE, Call, Route


class BrokenQuestion(Pagination, Selecting):
    by: Literal["target", "page", "host", "directory", "owner", "mended"] = "target"


class MuteOrder(Question):
    pattern: Text
    days: int = Field(ge=0, le=3650)  # 0 ends a mute.


async def broken_links(visit: Visit, asked: BrokenQuestion) -> Shown:
    db, settings, only, window = visit.db, visit.settings, asked.selection, asked.window
    shown: Shown = {"count": await count_broken(db, settings, only), "mutes": await mutes(db)}
    shown["owners"] = [owner.name for owner in settings.report.owners]
    match asked.by:
        case "target":
            shown["sheet"] = asked.sheet(await broken(db, settings, **window, only=only))
        case "page":
            shown["sheet"] = asked.sheet(
                await mending.pages_to_mend(db, settings, **window, only=only)
            )
        case "mended":
            shown["sheet"] = asked.sheet(await mending.mended(db, settings, **window, only=only))
        case by:
            shown["sheet"] = asked.sheet(
                await mending.groups(db, settings, by=by, **window, only=only)
            )
    return shown


async def report(request: web.Request) -> web.Response:
    asked = Selecting.from_pairs(pair for pair in request.query.items() if pair[1])
    async with request.app[SERVICE].call(request[ROLE]) as call:
        text = await report_html(call.db, call.settings, only=asked.selection)
    headers = {"Content-Disposition": 'attachment; filename="link-rot.html"'}
    return web.Response(text=text, content_type="text/html", headers=headers)


async def _mute(call: Call, form: Form) -> Notice:
    order = MuteOrder.from_values(form)
    if not order.days:
        await unmute(call.db, order.pattern)
        return Notice(f"{order.pattern} is no longer muted.")
    await mute(call.db, order.pattern, time.time() + order.days * 86400)
    return Notice(f"Muted {order.pattern} for {counted(order.days, 'day')}.")


ROUTES = [
    page("/broken", "broken", broken_links),
    Route("GET", "/broken/report", Role.READ, report, for_people=True),
    order_route("mute", _mute),
]
