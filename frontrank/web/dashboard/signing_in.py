"""Signing in with a token, the page for a refused request, and reading the forms of browsers."""

import re
import time
from urllib.parse import parse_qsl

from aiohttp import web

from frontrank.web.access import SESSION_SECONDS, Role
from frontrank.web.dashboard.rendering import address, render
from frontrank.web.guard import ProblemDetails, caller_uid, cookie_name, read_body
from frontrank.web.service import ROLE, SERVICE, Route


async def read_form(request: web.Request, most_bytes: int | None = None) -> dict[str, str]:
    body = await read_body(request, "application/x-www-form-urlencoded", most_bytes)
    return dict(parse_qsl(body.decode(errors="replace")))


def local_address(given: str | None) -> str:
    """Return the address if it is a path of ours, and else the front page."""
    return given if given and re.fullmatch(r"/(?![/\\])[!-~]*", given) else "/"


def see_other(location: str) -> web.Response:
    return web.Response(status=303, headers={"Location": location})


async def _form(request: web.Request) -> web.Response:
    if not request.app[SERVICE].access.tokens:
        return see_other("/")
    back, ended = local_address(request.query.get("back")), request.query.get("ended")
    return render(request, "sign-in", back=back, wrong=False, ended=ended)


async def _sign_in(request: web.Request) -> web.Response:
    form, service = await read_form(request, 64 << 10), request.app[SERVICE]
    back = local_address(form.get("back"))
    role = service.access.role_of_token(form.get("token", "").strip())
    if role is None:
        return render(request, "sign-in", 403, back=back, wrong=True, ended=None)
    _end_session(request)
    response = see_other(back)
    response.set_cookie(
        cookie_name(request),
        service.sessions.begin(role, await caller_uid(request), now=time.time()),
        max_age=SESSION_SECONDS,
        httponly=True,
        samesite="Lax",
        secure=request.headers.get("Origin", "").startswith("https:"),
    )
    return response


async def _sign_out(request: web.Request) -> web.Response:
    _end_session(request)
    response = see_other("/")
    response.del_cookie(cookie_name(request))
    return response


def _end_session(request: web.Request) -> None:
    request.app[SERVICE].sessions.end(request.cookies.get(cookie_name(request), ""))


def error_page(request: web.Request, problem: ProblemDetails) -> web.Response:
    """Show an error as a page, or lead to the sign-in if the caller has not signed in."""
    is_get = request.method == "GET"
    if problem.status != 401:
        # What was typed is shown again, to be corrected.
        is_typed = is_get and problem.status in (400, 404) and not request.match_info.http_exception
        typed = [pair for pair in request.query.items() if pair[1] and pair[0] != "notice"]
        retries = is_get and problem.status == 503
        shown = {"problem": problem, "retries": retries, "typed": typed[:20] if is_typed else []}
        return render(request, "error", problem.status, **shown)
    if request.path == "/" and request[ROLE] is Role.SEARCH:
        return see_other("/search")
    if is_get:
        ended = "page" if cookie_name(request) in request.cookies else None
        return see_other(address("/sign-in", back=request.raw_path, ended=ended))
    _, slash, path = request.headers.get("Referer", "").partition("://")[2].partition("/")
    return see_other(address("/sign-in", back=slash + path, ended="action"))


ROUTES = [
    Route("GET", "/sign-in", Role.ANYONE, _form, for_people=True),
    Route("POST", "/sign-in", Role.ANYONE, _sign_in, for_people=True),
    Route("POST", "/sign-out", Role.ANYONE, _sign_out, for_people=True),
]
