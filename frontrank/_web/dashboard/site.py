"""Every page of the dashboard, and who may see it."""

from aiohttp import web

from frontrank._web.access import Role
from frontrank._web.dashboard import analysis, assets, broken, orders, search, signing_in, views
from frontrank._web.dashboard.pages import MEMORY, Memory, page
from frontrank._web.dashboard.rendering import address, render
from frontrank._web.problems import Refusal
from frontrank._web.service import ROLE

ROUTES = [
    page("/", "overview", views.overview),
    page("/queue", "queue", views.queue),
    page("/top", "top", views.top_pages),
    page("/top/directories", "totals", views.top_directories),
    page("/top/hosts", "totals", views.top_hosts),
    page("/map", "map", views.host_map),
    page("/url", "url", views.one_url),
    page("/links", "links", views.links),
    page("/controls", "controls", views.controls, Role.CONTROL),
    page("/controls/forget/preview", "forget", views.before_forgetting, Role.CONTROL, "POST"),
    *broken.ROUTES,
    *search.ROUTES,
    *analysis.ROUTES,
    *orders.ROUTES,
    *signing_in.ROUTES,
    assets.ROUTE,
]


def install(app: web.Application) -> None:
    memory = app[MEMORY] = Memory()

    async def stop_working(_: web.Application) -> None:
        await memory.study.cancel()
        for slow in list(memory.totals.values()):
            await slow.cancel()

    app.on_cleanup.append(stop_working)


def error_page(request: web.Request, refusal: Refusal) -> web.Response:
    if (status := refusal.problem.status) != 401:
        retries = status == 503 and request.method == "GET"
        return render(request, "error", status, problem=refusal.problem, retries=retries)
    if request.path == "/" and request[ROLE] is Role.SEARCH:
        return signing_in.see_other("/search")
    back = request.raw_path if request.method == "GET" else None
    return signing_in.see_other(address("/sign-in", back=back))
