"""The Broken links screen, with its download and its actions."""

import time
from typing import Any, Literal

import numpy as np
from aiohttp import web
from pydantic import Field

from frontrank.common.text import counted
from frontrank.features.linkrot import wording
from frontrank.features.linkrot.broken.blind_spots import unanswered, unchecked_notes
from frontrank.features.linkrot.broken.history import trends
from frontrank.features.linkrot.broken.survey import Survey, distinct
from frontrank.features.linkrot.broken.views import By, list_rows, why_empty
from frontrank.features.linkrot.mutes import mute, unmute
from frontrank.features.linkrot.report.document import ROWS_IN_A_LIST, report_html
from frontrank.features.linkrot.selection import LinkFilter
from frontrank.features.linkrot.sql import urls_of
from frontrank.features.linkrot.whatif.routes import whatif_screen
from frontrank.queries.params import Params, Text
from frontrank.service.steering import recheck
from frontrank.web.access import Role
from frontrank.web.dashboard.actions import Form, action_route
from frontrank.web.dashboard.rendering import exactly
from frontrank.web.dashboard.screens import Context, Notice, Pagination, RowPage, ScreenCall, screen
from frontrank.web.service import ROLE, SERVICE, Call, Lane, Route

_DAYS_SHOWN, _MAX_RECHECKS = 90, 1000


class BrokenForm(Pagination, LinkFilter):
    by: By | Literal["mended", "trend", "unanswered"] = "target"


class DownloadParams(LinkFilter):
    whole: bool = False


class MuteForm(Params):
    pattern: Text
    days: int = Field(ge=0, le=3650)  # 0 ends a mute.


async def broken_links(call: ScreenCall, params: BrokenForm) -> Context:
    async with call.db.snapshot():
        survey = await Survey.open(call.db, call.settings, params)
        links = await survey.links()
        return {
            "words": wording,
            "links": len(links),
            "targets": len(distinct(links["target"])),
            "notes": await unchecked_notes(survey),
            "mutes": survey.mutes,
            "has_owners": bool(call.settings.report.owners),
            "filters": params.model_dump(
                include=set(LinkFilter.model_fields), exclude_defaults=True
            ),
            "listed": await _row_page(survey, params),
            "if_empty": why_empty(survey, params.by),
        }


async def _row_page(survey: Survey, params: BrokenForm) -> RowPage[Any]:
    match params.by:
        case "trend":
            since = params.since_at or time.time() - _DAYS_SHOWN * 86400
            found = await trends(
                survey, "owner" if survey.settings.report.owners else "host", since
            )
            return params.paginate_all(list(found.items()))
        case "unanswered":
            silent = await unanswered(survey, slice(params.page * params.size + 1))
            return params.paginate_all(silent.rows)
        case "mended":
            return params.paginate(await list_rows(survey, "mended-link", **params.window))
    return params.paginate(await list_rows(survey, params.by, **params.window))


async def download_report(request: web.Request) -> web.Response:
    params = DownloadParams.from_pairs(pair for pair in request.query.items() if pair[1])
    limit = None if params.whole else ROWS_IN_A_LIST
    async with request.app[SERVICE].call(request[ROLE], Lane.SLOW) as call:
        text = await report_html(call.db, call.settings, params, limit=limit)
    headers = {"Content-Disposition": 'attachment; filename="link-rot.html"'}
    return web.Response(text=text, content_type="text/html", headers=headers)


async def _recheck(call: Call, form: Form) -> Notice:
    """Request all the places where a link can be fixed: its page, its redirect and its target."""
    async with call.db.snapshot():
        links = await (
            await Survey.open(call.db, call.settings, LinkFilter.from_values(form))
        ).links()
        best = links[:_MAX_RECHECKS]
        ids = np.unique([best["page"], best["linked"], best["target"]]).tolist()
        urls = (await urls_of(call.db, ids)).values()
    if not urls:
        return Notice("These links are no longer broken.")
    await recheck(call.db, call.settings, [exactly(url) if "*" in url else url for url in urls])
    pages, every = len(distinct(best["page"])), len(distinct(links["page"]))
    which = f"the best {pages:,} of {every:,} pages" if pages < every else counted(pages, "page")
    targets = counted(len(distinct(best["target"])), "target")
    return Notice(f"{targets} and {which} with the links are first in the queue.")


async def _mute(call: Call, form: Form) -> Notice:
    params = MuteForm.from_values(form)
    if not params.days:
        await unmute(call.db, params.pattern)
        return Notice(f"{params.pattern} is no longer muted.")
    await mute(call.db, params.pattern, time.time() + params.days * 86400)
    return Notice(f"Muted {params.pattern} for {counted(params.days, 'day')}, for all teams.")


ROUTES = [
    screen("/broken", "broken", broken_links),
    screen("/broken/whatif", "whatif", whatif_screen, lane=Lane.SLOW),
    Route("GET", "/broken/report", Role.READ, download_report, for_people=True),
    action_route("mute", _mute),
    action_route("recheck-links", _recheck),
]
