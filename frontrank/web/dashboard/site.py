"""Every route of the dashboard, and its error page."""

from aiohttp import web

from frontrank import feature_list
from frontrank.web.access import Role
from frontrank.web.dashboard import assets, controls, queue, signing_in, url_screen, views
from frontrank.web.dashboard.rendering import address, render
from frontrank.web.dashboard.screens import MEMORY, Memory
from frontrank.web.guard import cookie_name
from frontrank.web.problems import HttpError
from frontrank.web.service import ROLE

ROUTES = [
    *views.ROUTES,
    *url_screen.ROUTES,
    *queue.ROUTES,
    *(route for name in feature_list.SCREENS for route in feature_list.load(name)),
    *controls.ROUTES,
    *signing_in.ROUTES,
    assets.ROUTE,
]


def install(app: web.Application) -> None:
    memory = app[MEMORY] = Memory()

    async def stop_working(_: web.Application) -> None:
        for result in list(memory.background.values()):
            await result.cancel()

    app.on_cleanup.append(stop_working)


def error_page(request: web.Request, failure: HttpError) -> web.Response:
    """Show an error as a page, or lead to the sign-in if the caller has not signed in."""
    problem, is_get = failure.problem, request.method == "GET"
    if problem.status != 401:
        # What was typed is shown again, to be corrected.
        is_typed = is_get and problem.status in (400, 404) and not request.match_info.http_exception
        typed = [pair for pair in request.query.items() if pair[1] and pair[0] != "notice"]
        retries = is_get and problem.status == 503
        shown = {"problem": problem, "retries": retries, "typed": typed[:20] if is_typed else []}
        return render(request, "error", problem.status, **shown)
    if request.path == "/" and request[ROLE] is Role.SEARCH:
        return signing_in.see_other("/search")
    if is_get:
        ended = "page" if cookie_name(request) in request.cookies else None
        return signing_in.see_other(address("/sign-in", back=request.raw_path, ended=ended))
    _, slash, path = request.headers.get("Referer", "").partition("://")[2].partition("/")
    back = "/controls" if path.startswith("controls/") else slash + path
    return signing_in.see_other(address("/sign-in", back=back, ended="action"))
