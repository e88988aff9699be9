"""A form that changes something. It leads back to its page, with a line on what it did."""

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
REFUSALS = ConfigError, CrawlError, JobError, UsageError


def action_route(name: str, obey: Callable[[Call, Form], Awaitable[Notice]]) -> Route:
    async def submit(request: web.Request) -> web.Response:
        form = await read_form(request)
        back, once = form.pop("back", None), form.pop("once", None)

        async def carry_out() -> Notice:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                return await obey(call, form)

        try:
            notice = await (request.app[MEMORY].once(once, carry_out) if once else carry_out())
        except REFUSALS as error:
            notice = refused(error, form)
        return back_with(request, back, notice)

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)


def refused(error: Exception, form: Form) -> Notice:
    return Notice(f"Nothing was changed: {error}", is_good=False, typed=form)


def back_with(request: web.Request, back: str | None, notice: Notice) -> web.Response:
    address = URL(local_address(back or "/controls"), encoded=True)
    return see_other(str(address.update_query(notice=request.app[MEMORY].post(notice))))
