"""What the web server says about link rot: the endpoints, the metric and the screens."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from aiohttp import web
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from pydantic import Field, field_validator

from frontrank.common.text import counted
from frontrank.config.settings import Settings
from frontrank.features.linkrot.broken.blind_spots import unchecked_notes, unresponsive
from frontrank.features.linkrot.broken.history import DayRow, MendedLinkRow, trends
from frontrank.features.linkrot.broken.report import ROWS_IN_A_LIST, report_html
from frontrank.features.linkrot.broken.rows import BrokenRow, GroupRow, LinkRow, PageRow
from frontrank.features.linkrot.broken.views import By, ListName, list_rows, why_empty
from frontrank.features.linkrot.mutes import mute, unmute
from frontrank.features.linkrot.survey import (
    Grouping,
    LinkFilter,
    Survey,
    distinct,
    is_forbidden,
    open_survey,
    urls_of,
)
from frontrank.features.linkrot.whatif.change import SiteChange
from frontrank.features.linkrot.whatif.forecast import Forecast, forecast
from frontrank.queries.params import MAX_ROWS, Params, Text
from frontrank.queries.ranks import NoRanksYet
from frontrank.service.offload import call_in_child
from frontrank.service.steering import recheck
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.dashboard.rendering import exactly
from frontrank.web.dashboard.screens import (
    USER_ERRORS,
    Context,
    Form,
    Notice,
    Pagination,
    RowPage,
    ScreenCall,
    action_route,
    screen,
)
from frontrank.web.service import ROLE, SERVICE, Call, Lane, Route

_DAYS_SHOWN, _MAX_RECHECKS = 90, 1000
_WHATIF_SECONDS = 25  # The server would give up soon after, with a page that keeps reloading.
_SLOW_SECONDS, _MAX_SHARE_OF_TIME = 0.1, 0.02
_metrics: dict[str, tuple[float, list[Metric]]] = {}  # By store: until when, and what.


class GroupsParams(LinkFilter):
    by: Grouping = Field("host", description="Of the linking pages.")


class BrokenForm(Pagination, LinkFilter):
    by: By | Literal["mended", "trend", "unanswered"] = "target"


class DownloadParams(LinkFilter):
    whole: bool = False


class MuteForm(Params):
    pattern: Text
    days: int = Field(ge=0, le=3650)  # 0 ends a mute.


class WhatIfParams(SiteChange):
    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in each list.")


class WhatIfForm(WhatIfParams):
    @field_validator("delete", "mend", mode="before")
    @classmethod
    def _one_pattern(cls, typed: str) -> list[str]:
        return [typed]


@dataclass(frozen=True)
class Trend:
    rows: list[DayRow]


async def _part(call: Call, only: LinkFilter, name: ListName, limit: int, offset: int) -> list[Any]:
    async with open_survey(call.db, call.settings, only) as survey:
        return await list_rows(survey, name, limit=limit, offset=offset)


async def broken(call: Call, only: LinkFilter, *, limit: int, offset: int) -> list[BrokenRow]:
    """Dead and forbidden URLs, by the rank that flows into them."""
    return await _part(call, only, "target", limit, offset)


async def links(call: Call, only: LinkFilter, *, limit: int, offset: int) -> list[LinkRow]:
    """Each broken link on each page, by the rank that flows along it."""
    return await _part(call, only, "link", limit, offset)


async def pages(call: Call, only: LinkFilter, *, limit: int, offset: int) -> list[PageRow]:
    """The pages to mend, by the rank that their own broken links cost them."""
    return await _part(call, only, "page", limit, offset)


async def groups(call: Call, only: GroupsParams, *, limit: int, offset: int) -> list[GroupRow]:
    """Broken links summed by host, directory or owner."""
    return await _part(call, only, only.by, limit, offset)


async def mended(call: Call, only: LinkFilter, *, limit: int, offset: int) -> list[MendedLinkRow]:
    """The links that were taken out or work again, the latest first."""
    return await _part(call, only, "mended-link", limit, offset)


async def trend(call: Call, params: LinkFilter) -> Trend:
    """The broken links of each day, oldest first."""
    async with open_survey(call.db, call.settings, params) as survey:
        return Trend(await list_rows(survey, "trend", limit=None))


async def whatif(call: Call, params: WhatIfParams) -> Forecast:
    """What a deletion, a move or a repair would break, orphan and rank anew. Nothing is changed."""
    params.check()
    return await call_in_child(_forecast, call.settings, params)  # It holds the whole graph.


async def _forecast(settings: Settings, params: WhatIfParams) -> Forecast:
    async with open_store(settings.db, threaded=False) as db:
        return await forecast(db, settings, params, params.limit)


async def link_metrics(db: Database, settings: Settings) -> list[Metric]:
    """Count the broken links. A count that took long is reused for a while."""
    until, metrics = _metrics.get(db.location, (0.0, []))
    if time.monotonic() < until:
        return metrics
    start = time.process_time()
    try:
        async with open_survey(db, settings, LinkFilter()) as survey:
            links = await survey.links_by_owner()
    except NoRanksYet:
        return []
    meaning = "Broken links that are not muted, by the owner of their page."
    family = GaugeMetricFamily("frontrank_broken_links", meaning, labels=("owner", "state"))
    for owner, own in links.items():
        forbidden = int(is_forbidden(own).sum())
        family.add_metric((owner, "dead"), len(own) - forbidden)
        family.add_metric((owner, "forbidden"), forbidden)
    if (cost := time.process_time() - start) >= _SLOW_SECONDS:
        _metrics[db.location] = time.monotonic() + cost / _MAX_SHARE_OF_TIME, [family]
    return [family]


async def broken_links(call: ScreenCall, params: BrokenForm) -> Context:
    filters = params.model_dump(include=set(LinkFilter.model_fields), exclude_defaults=True)
    async with open_survey(call.db, call.settings, params) as survey:
        return {
            "links": len(survey.links),
            "targets": len(distinct(survey.links["target"])),
            "notes": await unchecked_notes(survey),
            "mutes": survey.mutes,
            "has_owners": bool(call.settings.report.owners),
            "filters": filters,
            "listed": await _row_page(survey, params),
            "if_empty": why_empty(survey, params.by),
        }


async def _row_page(survey: Survey, params: BrokenForm) -> RowPage[Any]:
    if params.by == "trend":
        since = params.since_at or time.time() - _DAYS_SHOWN * 86400
        by: Grouping = "owner" if survey.settings.report.owners else "host"
        return params.paginate_all(await trends(survey, by, since))
    if params.by == "unanswered":
        return params.paginate_all((await unresponsive(survey, params.page * params.size + 1)).rows)
    name: ListName = "mended-link" if params.by == "mended" else params.by
    return params.paginate(await list_rows(survey, name, **params.window))


async def whatif_screen(call: ScreenCall, form: WhatIfForm) -> Context:
    if not (form.delete or form.move_from or form.move_to or form.mend):
        return {}
    try:
        async with asyncio.timeout(_WHATIF_SECONDS):
            return {"outcome": await whatif(call, form)}
    except TimeoutError:
        return {"problem": "that takes too long for a page. Run `frontrank whatif`."}
    except USER_ERRORS as error:
        return {"problem": str(error)}


async def download_report(request: web.Request) -> web.Response:
    params = DownloadParams.from_pairs(pair for pair in request.query.items() if pair[1])
    limit = None if params.whole else ROWS_IN_A_LIST
    async with request.app[SERVICE].call(request[ROLE], Lane.SLOW) as call:
        text = await report_html(call.db, call.settings, params, None, limit)
    headers = {"Content-Disposition": 'attachment; filename="link-rot.html"'}
    return web.Response(text=text, content_type="text/html", headers=headers)


async def _recheck(call: Call, form: Form) -> Notice:
    """Request all the places where a link can be fixed: its page, its redirect and its target."""
    async with open_survey(call.db, call.settings, LinkFilter.from_values(form)) as survey:
        best = survey.links[:_MAX_RECHECKS]
        ids = np.unique([best["page"], best["linked"], best["target"]]).tolist()
        urls = (await urls_of(call.db, ids)).values()
    if not urls:
        return Notice("These links are no longer broken.")
    await recheck(call.db, call.settings, [exactly(url) if "*" in url else url for url in urls])
    pages, every = len(distinct(best["page"])), len(distinct(survey.links["page"]))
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


ENDPOINTS = [
    Endpoint("GET", "broken", Role.READ, broken),
    Endpoint("GET", "broken/links", Role.READ, links),
    Endpoint("GET", "broken/pages", Role.READ, pages),
    Endpoint("GET", "broken/groups", Role.READ, groups),
    Endpoint("GET", "broken/mended", Role.READ, mended),
    Endpoint("GET", "broken/trend", Role.READ, trend),
    Endpoint("POST", "whatif", Role.READ, whatif, Lane.SLOW),
]
ROUTES = [
    screen("/broken", "broken", broken_links),
    screen("/broken/whatif", "whatif", whatif_screen, lane=Lane.SLOW),
    Route("GET", "/broken/report", Role.READ, download_report, for_people=True),
    action_route("mute", _mute),
    action_route("recheck-links", _recheck),
]
