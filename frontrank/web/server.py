"""Putting the routes together, and serving them on a socket."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from frontrank.config.settings import Settings
from frontrank.web import monitoring
from frontrank.web.access import Access
from frontrank.web.api import table
from frontrank.web.dashboard import site
from frontrank.web.guard import guard
from frontrank.web.service import SERVICE, HttpLimits, Service

_LONGEST_LINE = 32 << 10  # A long URL grows threefold as a parameter.
_malformed = logging.getLogger("frontrank.malformed_requests")
_malformed.disabled = True  # aiohttp answers them with 400. A stranger must not fill our log.


@asynccontextmanager
async def serving(
    settings: Settings, listener: socket.socket, limits: HttpLimits | None = None
) -> AsyncIterator[None]:
    access = Access.of(settings, listener.getsockname()[0])
    service = Service(settings, access, limits or HttpLimits())
    routes = [*table.routes(), *monitoring.ROUTES, *site.ROUTES]
    app = web.Application(middlewares=[guard(routes, site.error_page)])
    app[SERVICE] = service
    site.install(app)
    for route in routes:
        add = app.router.add_get if route.method == "GET" else app.router.add_post
        add(route.path, route.handler)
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
        await service.close()
