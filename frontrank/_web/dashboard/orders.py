"""The forms that steer the crawl. Each leads back to its page, with a line on what it did."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from yarl import URL

from config.errors import ConfigError
from crawler.errors import CrawlError
from frontrank._errors import UsageError
from frontrank._text import counted
from frontrank._web.access import Role
from frontrank._web.api import controls
from frontrank._web.dashboard.pages import MEMORY, Notice
from frontrank._web.dashboard.signing_in import local_address, read_form, see_other
from frontrank._web.service import ROLE, SERVICE, Call, Route

Form = dict[str, str]


async def _add(call: Call, form: Form) -> Notice:
    order = controls.AddOrder.from_values({"urls": _lines(form, "urls")})
    rows = (await controls.add(call, order)).rows
    refused = [f"{row.url}: {row.why_not}" for row in rows if not row.accepted]
    text = f"Queued {counted(len(rows) - len(refused), 'URL')}"
    return Notice(
        text + f", and refused {len(refused):,}" * bool(refused) + ".", not refused, refused
    )


async def _recheck(call: Call, form: Form) -> Notice:
    order = controls.RecheckOrder.from_values({"targets": _lines(form, "targets")})
    count = (await controls.recheck(call, order)).count
    return Notice(f"{counted(count, 'URL')} will be requested now.", count > 0)


async def _pause(call: Call, form: Form) -> Notice:
    done = await controls.pause(call, controls.HostOrder.from_values(form))
    return Notice(f"Paused {done.host or 'the crawl'}.")


async def _resume(call: Call, form: Form) -> Notice:
    done = await controls.resume(call, controls.HostOrder.from_values(form))
    return Notice(f"Resumed {done.host or 'the crawl'}.")


async def _forget(call: Call, form: Form) -> Notice:
    done = await controls.forget(call, controls.ForgetOrder.from_values(form))
    return Notice(f"Forgot {counted(done.count, 'URL')}.")


async def _boost(call: Call, form: Form) -> Notice:
    await controls.boost(call, order := controls.BoostOrder.from_values(form))
    change = (
        "is no longer boosted" if order.factor == 1 else f"has {order.factor:g} times its priority"
    )
    return Notice(f"{order.pattern} {change}.")


async def _release(call: Call, form: Form) -> Notice:
    done = await controls.release(call, controls.ReleaseOrder.from_values(form))
    return Notice(f"Released {counted(done.count, 'URL')}.")


def _lines(form: Form, name: str) -> list[str]:
    return [line.strip() for line in form.get(name, "").splitlines() if line.strip()]


def order_route(name: str, obey: Callable[[Call, Form], Awaitable[Notice]]) -> Route:
    async def submit(request: web.Request) -> web.Response:
        form = await read_form(request)
        back = URL(local_address(form.pop("back", "/controls")), encoded=True)
        try:
            async with request.app[SERVICE].call(request[ROLE]) as call:
                notice = await obey(call, form)
        except (ConfigError, CrawlError, UsageError) as error:
            notice = Notice(f"Nothing was changed: {error}", is_good=False)
        return see_other(str(back.update_query(notice=request.app[MEMORY].post(notice))))

    return Route("POST", f"/controls/{name}", Role.CONTROL, submit, for_people=True)


ROUTES = [
    order_route("add", _add),
    order_route("recheck", _recheck),
    order_route("pause", _pause),
    order_route("resume", _resume),
    order_route("forget", _forget),
    order_route("boost", _boost),
    order_route("release", _release),
]
