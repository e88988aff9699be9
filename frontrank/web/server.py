"""The web server's process: every route, served on the socket that the engine holds."""

import asyncio
import gc
import logging
import socket
import sys

from aiohttp import web

from frontrank import feature_list
from frontrank.common.errors import ConfigError
from frontrank.common.logs import log
from frontrank.config.settings import Settings
from frontrank.web import controls, monitoring
from frontrank.web.access import Access, Role
from frontrank.web.api import openapi, reading
from frontrank.web.api.endpoints import PREFIX
from frontrank.web.dashboard import rendering, signing_in, url_screen, views
from frontrank.web.guard import guard, json_response
from frontrank.web.service import SERVICE, Route, Service

_IDLE_SECONDS = 30.0  # For the head of a request to arrive.
_LONGEST_LINE = 32 << 10  # A long URL grows threefold as a parameter.
_malformed = logging.getLogger("frontrank.malformed_requests")
_malformed.disabled = True  # aiohttp refuses them with 400. A stranger must not fill our log.


async def _openapi(request: web.Request) -> web.Response:
    return json_response(openapi.document(*ENDPOINTS))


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
    sock = socket.socket(fileno=listener)
    try:
        service = Service(settings, Access.of(settings, sock.getsockname()[0]))
    except ConfigError as error:  # A token's file has gone since the engine checked it.
        log.error("The web server cannot start: %s", error)
        return
    app = web.Application(middlewares=[guard(ROUTES, signing_in.error_page)])
    app[SERVICE] = service
    app.add_routes(web.route(route.method, route.path, route.handler) for route in ROUTES)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_malformed,
        auto_decompress=False,
        keepalive_timeout=_IDLE_SECONDS,
        max_line_size=_LONGEST_LINE,
        shutdown_timeout=0.4,
    )
    await runner.setup()
    try:
        await web.SockSite(runner, sock, backlog=1024).start()
        sys.setswitchinterval(0.001)  # Responses stay quick while a thread reads the store.
        gc.freeze()  # Or a full collection of all that was imported would stall a response.
        await finishing.wait()
    finally:
        await runner.cleanup()
        await service.close()
