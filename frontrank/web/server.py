"""The web server's process: every route, served on the socket that the engine holds."""

import asyncio
import gc
import logging
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from aiohttp import web

from frontrank import feature_list
from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.web import controls, monitoring
from frontrank.web.access import Access, Role
from frontrank.web.api import openapi, reading
from frontrank.web.api.endpoints import PREFIX
from frontrank.web.dashboard import rendering, signing_in, url_screen, views
from frontrank.web.dashboard.screens import MEMORY, Memory
from frontrank.web.guard import guard, json_response
from frontrank.web.service import SERVICE, HttpLimits, Route, Service

_LONGEST_LINE = 32 << 10  # A long URL grows threefold as a parameter.
_malformed = logging.getLogger("frontrank.malformed_requests")
_malformed.disabled = True  # aiohttp refuses them with 400. A stranger must not fill our log.


@cache
def _openapi_document() -> openapi.Json:
    return openapi.document(ENDPOINTS)


async def _openapi(request: web.Request) -> web.Response:
    return json_response(_openapi_document())


# Once released, an endpoint must keep working.
ENDPOINTS = [
    *reading.ENDPOINTS,
    *controls.ENDPOINTS,
    *(endpoint for name in feature_list.ENDPOINTS for endpoint in feature_list.load(name)),
]
ROUTES = [
    Route("GET", f"{PREFIX}/openapi.json", Role.ANYONE, _openapi),
    Route("GET", "/static/{name}", Role.ANYONE, rendering.static_file),
    *(endpoint.route for endpoint in ENDPOINTS),
    *monitoring.ROUTES,
    *views.ROUTES,
    *url_screen.ROUTES,
    *controls.ROUTES,
    *signing_in.ROUTES,
    *(route for name in feature_list.SCREENS for route in feature_list.load(name)),
]


async def serve(settings: Settings, listener: int, finishing: asyncio.Event) -> None:
    """Serve requests until the engine says to finish."""
    sys.setswitchinterval(0.001)  # Responses stay quick while a thread reads the store.
    try:
        async with serving(settings, socket.socket(fileno=listener)):
            gc.freeze()  # Or a full collection of all that was imported would stall a response.
            await finishing.wait()
    except ConfigError as error:  # A token's file has gone since the engine checked it.
        log.error("The web server cannot start: %s", error)


@asynccontextmanager
async def serving(
    settings: Settings, listener: socket.socket, limits: HttpLimits | None = None
) -> AsyncIterator[None]:
    access = Access.of(settings, listener.getsockname()[0])
    service, memory = Service(settings, access, limits or HttpLimits()), Memory()
    app = web.Application(middlewares=[guard(ROUTES, signing_in.error_page)])
    app[SERVICE], app[MEMORY] = service, memory
    app.add_routes(web.route(route.method, route.path, route.handler) for route in ROUTES)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_malformed,
        auto_decompress=False,
        keepalive_timeout=service.limits.idle_seconds,
        max_line_size=_LONGEST_LINE,
        shutdown_timeout=0.4,
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener, backlog=1024).start()
        yield
    finally:
        await runner.cleanup()
        for result in list(memory.background.values()):
            await result.cancel()
        await service.close()
