"""What every request passes through: access checks, limits, and error responses."""

import asyncio
import ipaddress
import json
import os
import re
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.common.logs import log
from frontrank.common.rows import plain
from frontrank.queries.backlinks import UnknownUrl
from frontrank.queries.ranks import NoRanksYet
from frontrank.storage.errors import StoreError
from frontrank.web.access import HOW_TO_SET_A_TOKEN, Role, is_from_another_site
from frontrank.web.service import ROLE, SERVICE, HttpError, Route, Service

PROBLEM_TYPE = "application/problem+json"
_BODY_BYTES, _BODY_SECONDS, _RESPONSE_SECONDS = 8 << 20, 10.0, 30.0
_ERROR_HEADERS = {401: {"WWW-Authenticate": 'Bearer realm="frontrank"'}, 503: {"Retry-After": "2"}}
_OWN_ACCOUNT_ONLY = (
    "With no token set, the daemon admits only its own account and root, on Linux and without a "
    f"proxy. {HOW_TO_SET_A_TOKEN}"
)
# With one of these, a proxy has passed the request on, so the peer is not the caller.
_FORWARDING_HEADER = re.compile(r"via|.*forwarded.*|.*-ip|x-original-.*", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "frontrank",
}


@dataclass(frozen=True)
class ProblemDetails:
    """Why a request failed, in the terms of RFC 9457."""

    type: str
    title: str
    status: int
    detail: str


def guard(
    routes: list[Route], error_page: Callable[[web.Request, ProblemDetails], web.Response]
) -> Middleware:
    by_handler: dict[object, Route] = {route.handler: route for route in routes}

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        service, route = request.app[SERVICE], by_handler.get(request.match_info.handler)
        start, request[ROLE] = time.perf_counter(), Role.ANYONE
        try:
            await _admit(request, service, route)
            # An action is never cut short: half a `forget` would leave words in the index.
            is_action = route is not None and route.needs is Role.CONTROL
            async with asyncio.timeout(None if is_action else _RESPONSE_SECONDS):
                response = await handler(request)
        except Exception as error:
            status, detail = _status_and_detail(error, request)
            problem = ProblemDetails("about:blank", HTTPStatus(status).phrase, status, detail)
            if route.for_people if route else _wants_a_page(request):
                response = error_page(request, problem)
            else:
                response = json_response(plain(problem), status, PROBLEM_TYPE)
            response.headers.update(_ERROR_HEADERS.get(status, {}))
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        timer = service.durations.labels(route.path if route else "other", response.status)
        timer.observe(time.perf_counter() - start)
        return response

    return guarded


def _status_and_detail(error: Exception, request: web.Request) -> tuple[int, str]:
    """Say how to respond to an error. Any unexpected one is our own bug, and is logged."""
    match error:
        case web.HTTPNotFound():
            return 404, "There is nothing here. /api/v1/openapi.json lists the API."
        case web.HTTPMethodNotAllowed():
            return 405, f"This address takes only {', '.join(sorted(error.allowed_methods))}."
        case HttpError() | web.HTTPClientError():
            return error.status, str(error)
        case UnknownUrl():
            return 404, str(error)
        case NoRanksYet():
            return 503, "No ranks have been published yet. Try again in a few seconds."
        case StoreError() if request[ROLE] >= Role.READ:  # Only they may learn where the store is.
            return 503, str(error)
        case StoreError():
            return 503, "The store is unavailable. Try again shortly."
        case TimeoutError():
            return 503, "The query took too long. Ask for less, or try again."
        case UsageError() | ConfigError():
            return 400, str(error)
        case JobError():
            return 409, str(error)
    log.error("A fault in frontrank itself, at %s:", request.path, exc_info=error)
    return 500, "This is a fault in frontrank itself. Its log has the details."


async def read_body(request: web.Request, media_type: str, most_bytes: int | None = None) -> bytes:
    """Read a request's body, within the limits of size and time."""
    most_bytes, body = most_bytes or _BODY_BYTES, bytearray()
    if not request.body_exists:
        return b""
    if request.content_type != media_type or "Content-Encoding" in request.headers:
        raise HttpError(415, f"Send the body uncompressed, with Content-Type: {media_type}.")
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while max(len(body), request.content_length or 0) <= most_bytes:
                if not (chunk := await request.content.readany()):
                    return bytes(body)
                body += chunk
    except TimeoutError:
        raise HttpError(408, f"The body did not arrive in {_BODY_SECONDS:g} s.") from None
    except (ConnectionError, web.RequestPayloadError):
        raise HttpError(400, "The body was cut off. Send it again.") from None
    raise HttpError(413, f"The body is over {most_bytes:,} bytes. Send it in parts.")


def cookie_name(request: web.Request, purpose: str = "session") -> str:
    """Name a cookie after the port, since browsers share cookies among all ports of a host."""
    port = request.host.rpartition(":")[2]
    return f"frontrank_{purpose}_{port}" if port.isdecimal() else f"frontrank_{purpose}"


def json_response(value: object, status: int = 200, kind: str = "application/json") -> web.Response:
    body = json.dumps(value, separators=(",", ":"), allow_nan=False).encode()
    return web.Response(body=body, status=status, content_type=kind)


async def caller_uid(request: web.Request) -> int | None:
    """Return the account that made the request, or None unless it is on this machine."""
    peer, ours = request.get_extra_info("peername"), request.get_extra_info("sockname")
    return await asyncio.to_thread(peer_uid, peer, ours) if peer and ours else None


def peer_uid(peer: tuple[Any, ...], ours: tuple[Any, ...]) -> int | None:
    """Look the owner of the peer's socket up in Linux's table. Return None if it is not there."""
    tables = {"/proc/net/tcp6": ""}
    if ipaddress.ip_address(peer[0]).version == 4:
        # An IPv6 socket can connect to an IPv4 address too, as Java's do.
        tables = {"/proc/net/tcp": "", "/proc/net/tcp6": "::ffff:"}
    for path, prefix in tables.items():
        ends = f" {_as_listed(prefix + peer[0], peer[1])} {_as_listed(prefix + ours[0], ours[1])} "
        with suppress(OSError), Path(path).open() as table:
            for line in table:
                if ends in line:
                    uid, _, inode = line.split()[7:10]
                    # A socket that its process has closed has no inode, and is listed as root's.
                    if inode != "0":
                        return int(uid)
    return None


def _as_listed(host: str, port: int) -> str:
    """Write an address as the table does: 32-bit words in the machine's byte order, in hex."""
    words = struct.iter_unpack("=I", ipaddress.ip_address(host).packed)
    return "".join(f"{word:08X}" for (word,) in words) + f":{port:04X}"


async def _admit(request: web.Request, service: Service, route: Route | None) -> None:
    """Set the request's role, and raise if that does not suffice for the route."""
    headers = request.headers
    if not service.access.is_our_name(headers.get("Host", "localhost")):
        raise HttpError(421, "This server does not go by that name. Add it to serve.hostnames.")
    if is_from_another_site(headers, method=request.method, host=request.host):
        raise HttpError(
            403, "Pages of other sites may not use this one. A proxy must pass Host on unchanged."
        )
    needs = route.needs if route else Role.ANYONE
    if not service.access.tokens:
        if await _is_own_account(request):
            request[ROLE] = Role.CONTROL
        elif needs > Role.ANYONE:
            raise HttpError(403, _OWN_ACCOUNT_ONLY)
        return
    if proven := await _proven_role(request, service):
        request[ROLE] = proven
    elif service.settings.search.staff_urls:
        request[ROLE] = Role.SEARCH
    if request[ROLE] >= needs:
        return
    if proven:
        raise HttpError(403, "This needs the control token. The read token cannot steer the crawl.")
    raise HttpError(401, "This needs a token. Send it as `Authorization: Bearer TOKEN`.")


async def _is_own_account(request: web.Request) -> bool:
    """Return whether the daemon's own account, or root, made the request without a proxy."""
    is_forwarded = any(map(_FORWARDING_HEADER.fullmatch, request.headers))
    return not is_forwarded and await caller_uid(request) in (0, os.geteuid())


async def _proven_role(request: web.Request, service: Service) -> Role | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if role := service.access.role_of_token(token.strip()):
            return role
        raise HttpError(401, "The token is neither the read token nor the control token.")
    # A browser adds the cookie by itself, so a change must also say which page asked for it.
    cookie = request.cookies.get(cookie_name(request))
    if cookie and (request.method in ("GET", "HEAD") or "Origin" in request.headers):
        return service.sessions.role_of(cookie, await caller_uid(request), now=time.time())
    return None


def _wants_a_page(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "") and not request.path.startswith("/api/")
