"""The Broken links screen."""

import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from aiohttp import web
from pydantic import Field

from frontrank.common.text import counted
from frontrank.features.linkrot.broken.blind_spots import unanswered, unchecked_outside
from frontrank.features.linkrot.broken.history import trends
from frontrank.features.linkrot.broken.routes import Selecting
from frontrank.features.linkrot.broken.survey import Survey
from frontrank.features.linkrot.broken.views import By, rows_of
from frontrank.features.linkrot.mutes import mute, unmute
from frontrank.features.linkrot.report.document import ROWS_IN_A_LIST, report_html
from frontrank.features.linkrot.sql import urls_of
from frontrank.features.linkrot.whatif import screen as whatif
from frontrank.features.linkrot.wording import FILTERS
from frontrank.queries.selection import Grouping, Selection
from frontrank.service.steering import recheck
from frontrank.web.access import Role
from frontrank.web.dashboard.orders import Form, order_route
from frontrank.web.dashboard.pages import Notice, Pagination, Sheet, Shown, Visit, page
from frontrank.web.dashboard.rendering import exactly
from frontrank.web.questions import Question, Text
from frontrank.web.service import ROLE, SERVICE, Call, Route

_DAYS_SHOWN, _MAX_RECHECKS = 90, 1000


class Narrowing(Selecting):
    on: Text | None = None  # Only the links on this page,
    to: Text | None = None  # or to this URL.

    @property
    def selection(self) -> Selection:
        return replace(super().selection, page=self.on, target=self.to)


class BrokenQuestion(Pagination, Narrowing):
    by: By | Literal["mended", "trend", "unanswered"] = "target"


class ReportQuestion(Narrowing):
    whole: bool = False


class MuteOrder(Question):
    pattern: Text
    days: int = Field(ge=0, le=3650)  # 0 ends a mute.


async def broken_links(visit: Visit, asked: BrokenQuestion) -> Shown:
    async with visit.db.snapshot():
        survey = await Survey.open(visit.db, visit.settings, asked.selection)
        links = await survey.links()
        return {
            "words": FILTERS,
            "links": len(links),
            "targets": sum(links.count_targets()),
            "unchecked": await unchecked_outside(survey),
            "mutes": survey.mutes,
            "owners": [owner.name for owner in visit.settings.report.owners],
            "filters": asked.model_dump(include=set(Narrowing.model_fields), exclude_defaults=True),
            "sheet": await _sheet(survey, asked),
        }


async def _sheet(survey: Survey, asked: BrokenQuestion) -> Sheet[Any]:
    match asked.by:
        case "trend":
            since = survey.only.since or time.time() - _DAYS_SHOWN * 86400
            by: Grouping = "owner" if survey.settings.report.owners else "host"
            found = await trends(survey.about(replace(survey.only, since=since)), by)
            return asked.sheet_of(list(found.items()))
        case "unanswered":
            return asked.sheet_of((await unanswered(survey, asked.page * asked.size + 1)).rows)
        case "mended":
            return asked.sheet(await rows_of(survey, "mended-link", **asked.window))
    return asked.sheet(await rows_of(survey, asked.by, **asked.window))


async def report(request: web.Request) -> web.Response:
    asked = ReportQuestion.from_pairs(pair for pair in request.query.items() if pair[1])
    limit = None if asked.whole else ROWS_IN_A_LIST
    async with request.app[SERVICE].call(request[ROLE]) as call:
        text = await report_html(call.db, call.settings, asked.selection, limit=limit)
    headers = {"Content-Disposition": 'attachment; filename="link-rot.html"'}
    return web.Response(text=text, content_type="text/html", headers=headers)


async def _recheck(call: Call, form: Form) -> Notice:
    """A link is mended on its page, at its target, or on a redirect between them."""
    async with call.db.snapshot():
        survey = await Survey.open(call.db, call.settings, Narrowing.from_values(form).selection)
        links = await survey.links()
        best = links.at(np.argsort(-links.flows, kind="stable")[:_MAX_RECHECKS])
        ids = np.unique([best.pages, best.linked, best.targets]).tolist()
        urls = (await urls_of(call.db, ids)).values()
    if not urls:
        return Notice("These links are no longer broken.")
    await recheck(call.db, call.settings, [exactly(url) if "*" in url else url for url in urls])
    pages, every = len(np.unique(best.pages)), len(np.unique(links.pages))
    which = f"the best {pages:,} of {every:,} pages" if pages < every else counted(pages, "page")
    targets = counted(len(np.unique(best.targets)), "target")
    return Notice(f"{targets} and {which} with the links will be requested now.")


async def _mute(call: Call, form: Form) -> Notice:
    order = MuteOrder.from_values(form)
    if not order.days:
        await unmute(call.db, order.pattern)
        return Notice(f"{order.pattern} is no longer muted.")
    await mute(call.db, order.pattern, time.time() + order.days * 86400)
    return Notice(f"Muted {order.pattern} for {counted(order.days, 'day')}, for all teams.")


ROUTES = [
    page("/broken", "broken", broken_links),
    Route("GET", "/broken/report", Role.READ, report, for_people=True),
    order_route("mute", _mute),
    order_route("recheck-links", _recheck),
    *whatif.ROUTES,
]
