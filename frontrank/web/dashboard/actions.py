"""An action is a form that changes something. It returns to its screen, with a notice."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from yarl import URL

from frontrank.common.errors import JobError, UsageError
from frontrank.config.errors import ConfigError
from frontrank.crawler.errors import CrawlError
from frontrank.web.access import Role
from frontrank.web.dashboard.screens import MEMORY, Notice
from frontrank.web.dashboard.signing_in import local_address, read_form, see_other
from frontrank.web.service import ROLE, SERVICE, Call, Route

Form = dict[str, str]
USER_ERRORS = ConfigError, CrawlError, JobError, UsageError


def action_route(name: str, act: Callable[[Call, Form], Awaitable[Notice]]) -> Route:
    """Return the route that runs `act` on a posted form, and redirects with its notice."""

    async def submit(request: web.Request) -> web.Response:
        form = await read_form(request)
        back = form.pop("back", None)
        once = form.pop("once", None)  # A key that keeps a double click from repeating it.

        async def carry_out() -> Notice:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                return await act(call, form)

        try:
            notice = await (request.app[MEMORY].once(once, carry_out) if once else carry_out())
        except USER_ERRORS as error:
            notice = refused(error, form)
        return back_with(request, back, notice)

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)


def refused(error: Exception, form: Form) -> Notice:
    return Notice(f"Nothing was changed: {error}", is_good=False, typed=form)


def back_with(request: web.Request, back: str | None, notice: Notice) -> web.Response:
    address = URL(local_address(back or "/controls"), encoded=True)
    return see_other(str(address.update_query(notice=request.app[MEMORY].post(notice))))
