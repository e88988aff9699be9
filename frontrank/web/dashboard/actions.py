"""An action is a form that changes something. It returns to its screen, with a notice."""

import secrets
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
_MAX_NOTICES = 50


def action_route(name: str, act: Callable[[Call, Form], Awaitable[Notice]]) -> Route:
    """Return the route that runs `act` on a posted form, and redirects with its notice."""

    async def submit(request: web.Request) -> web.Response:
        form, notices = await read_form(request), request.app[MEMORY].notices
        back = URL(local_address(form.pop("back", "/controls")), encoded=True)
        key = secrets.token_hex(8)  # A URL holds only the key, so no link can forge a notice.
        try:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                notices[key] = await act(call, form)
        except USER_ERRORS as error:
            notices[key] = Notice(f"Nothing was changed: {error}", is_good=False, typed=form)
        if len(notices) > _MAX_NOTICES:
            del notices[next(iter(notices))]
        return see_other(str(back.update_query(notice=key)))

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)
