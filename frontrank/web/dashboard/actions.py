"""An action is a form that changes something. It returns to its screen, with a notice."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from aiohttp import web
from yarl import URL

from frontrank.common.errors import JobError, UsageError
from frontrank.config.errors import ConfigError
from frontrank.crawler.errors import CrawlError
from frontrank.web.access import Role
from frontrank.web.dashboard.rendering import render
from frontrank.web.dashboard.screens import MEMORY, Context, Memory, Notice
from frontrank.web.dashboard.signing_in import local_address, read_form, see_other
from frontrank.web.service import ROLE, SERVICE, Call, Route

Form = dict[str, str]
USER_ERRORS = ConfigError, CrawlError, JobError, UsageError
_MAX_REMEMBERED = 50


class Confirmation(NamedTuple):
    """A page that asks before an action is carried out."""

    template: str
    context: Context


def action_route(name: str, act: Callable[[Call, Form], Awaitable[Notice | Confirmation]]) -> Route:
    """Return the route that runs `act` on a posted form, and redirects with its notice."""

    async def submit(request: web.Request) -> web.Response:
        form, memory = await read_form(request), request.app[MEMORY]
        back = URL(local_address(form.pop("back", "/controls")), encoded=True)
        once = form.pop("once", None)  # A key that keeps a double click from repeating it.

        async def carry_out() -> Notice | Confirmation:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                return await act(call, form)

        try:
            result = await (_run_once(memory, once, carry_out) if once else carry_out())
        except USER_ERRORS as error:
            result = Notice(f"Nothing was changed: {error}", is_good=False, typed=form)
        key = secrets.token_hex(8)
        if isinstance(result, Confirmation):
            return render(request, result.template, 200, once=key, **result.context)
        _remember(memory.notices, key, result)  # A URL holds only the key, so no link can forge it.
        return see_other(str(back.update_query(notice=key)))

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)


async def _run_once(memory: Memory, key: str, act: Callable[[], Awaitable[Any]]) -> Any:
    """Run an action, or wait for the one that has the same key."""
    if key not in memory.actions:
        _remember(memory.actions, key, asyncio.ensure_future(act()))
    try:
        return await asyncio.shield(memory.actions[key])
    except Exception:  # It may be tried again.
        memory.actions.pop(key, None)
        raise


def _remember(entries: dict[str, Any], key: str, value: object) -> None:
    """Add an entry, and drop the oldest if there are too many."""
    entries[key] = value
    if len(entries) > _MAX_REMEMBERED:
        del entries[next(iter(entries))]
