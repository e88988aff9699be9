"""The frame of the dashboard: screens, and the actions that their forms post.

A screen is a template, and a `TypedHandler` that returns what the template shows: a `Context`, or
the rows of a list. An action changes something, and returns to its screen with a notice.
"""

import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from aiohttp import web
from pydantic import Field
from yarl import URL

from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.queries.params import Params, Ranked
from frontrank.queries.ranks import NoRanksYet
from frontrank.queries.status import Status, status
from frontrank.queries.top import ranking_for_pages
from frontrank.web.access import Role
from frontrank.web.dashboard.background import BackgroundResult
from frontrank.web.dashboard.rendering import render
from frontrank.web.dashboard.signing_in import local_address, read_form, see_other
from frontrank.web.guard import cookie_name
from frontrank.web.service import ROLE, SERVICE, Call, Lane, Route, TypedHandler, Window

Row = TypeVar("Row")
Context = dict[str, object]
Form = dict[str, str]
USER_ERRORS = ConfigError, JobError, UsageError
_MAX_NOTICES = 50


@dataclass(frozen=True)
class Notice:
    """What an action did, shown once on the screen that it returns to."""

    text: str
    is_good: bool = True
    details: Sequence[str] = ()
    typed: Mapping[str, str] = field(default_factory=dict)  # To be put back into its form.


_notices: dict[str, Notice] = {}  # By a random key, until they are shown.


@dataclass(frozen=True)
class ScreenCall(Call):
    background: Mapping[str, BackgroundResult]
    crawl: Status | None  # None for staff, who may only search.

    @property
    def generation(self) -> int:
        if self.crawl and self.crawl.generation:
            return self.crawl.generation.number
        raise NoRanksYet


@dataclass(frozen=True)
class RowPage(Generic[Row]):
    """One page of a long list."""

    rows: Sequence[Row]
    number: int
    first: int  # The place of its first row, from 1.
    has_more: bool


class Pagination(Params):
    """The dashboard's paging. Mix it into the parameters of a query."""

    page: int = Field(1, ge=1, le=1_000_000)

    @property
    def size(self) -> int:
        return 50

    @property
    def window(self) -> Window:
        """The page's rows and one more, which tells whether the list goes on."""
        return {"limit": self.size + 1, "offset": (self.page - 1) * self.size}

    def paginate(self, rows: Sequence[Row]) -> RowPage[Row]:
        """Make the page from the rows of `window`."""
        first = self.window["offset"] + 1
        return RowPage(rows[: self.size], self.page, first, has_more=len(rows) > self.size)

    def paginate_all(self, rows: Sequence[Row]) -> RowPage[Row]:
        """Cut the page out of a whole list."""
        return self.paginate(rows[self.window["offset"] :][: self.size + 1])


def screen(
    path: str,
    template: str,
    gather: Callable[..., Awaitable[object]],
    needs: Role = Role.READ,
    lane: Lane = Lane.NORMAL,
) -> Route:
    """Return the route that validates the parameters, calls `gather` and renders the template."""
    handler = TypedHandler(gather, Pagination)

    async def show(request: web.Request) -> web.Response:
        service = request.app[SERVICE]
        async with service.call(request[ROLE], lane) as call:
            crawl = None
            if call.role >= Role.READ:
                crawl = await status(call.db, call.settings, most_hosts=None)
            published = crawl.rankings if crawl else []
            remembered = request.cookies.get(cookie_name(request, "ranking"))
            chosen = request.query.get("ranking") or (remembered if remembered in published else "")
            # The dashboard has one choice of ranking, which every figure on the screen follows.
            ranking = chosen or ranking_for_pages(published)
            model = handler.model
            params = _read_params(request, model, ranking if issubclass(model, Ranked) else chosen)
            call = ScreenCall(call.db, call.settings, call.role, service.background, crawl)
            context = await handler(call, params)
        if isinstance(params, Pagination) and handler.is_list:
            context = {"listed": params.paginate(context)}
        notice = _notices.pop(request.query.get("notice", ""), None)
        shared = {"params": params, "crawl": crawl, "notice": notice, "ranking": ranking}
        response = render(request, template, 200, **shared | context)
        # A screen that refreshes itself must not undo a choice that was made in another tab.
        is_refresh = request.headers.get("Sec-Fetch-Dest") == "empty"
        if chosen in published and "ranking" in request.query and not is_refresh:
            response.set_cookie(cookie_name(request, "ranking"), ranking, samesite="Lax")
        return response

    return Route("GET", path, needs, show, for_people=True)


def action_route(name: str, act: Callable[[Call, Form], Awaitable[Notice]]) -> Route:
    """Return the route that runs `act` on a posted form, and redirects with its notice."""

    async def submit(request: web.Request) -> web.Response:
        form = await read_form(request)
        back = URL(local_address(form.pop("back", "/controls")), encoded=True)
        key = secrets.token_hex(8)  # A URL holds only the key, so no link can forge a notice.
        try:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                _notices[key] = await act(call, form)
        except USER_ERRORS as error:
            _notices[key] = Notice(f"Nothing was changed: {error}", is_good=False, typed=form)
        if len(_notices) > _MAX_NOTICES:
            del _notices[next(iter(_notices))]
        return see_other(str(back.update_query(notice=key)))

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)


def _read_params(request: web.Request, model: type[Params], ranking: str | None) -> Params:
    """Validate the query string, without empty form fields and without foreign parameters."""
    pairs = [(name, value) for name, value in request.query.items() if name != "ranking"]
    pairs.append(("ranking", ranking or ""))
    return model.from_pairs(
        (name, value) for name, value in pairs if value.strip() and name in model.model_fields
    )
