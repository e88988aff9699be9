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
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from frontrank.common.rows import plain
from frontrank.web.access import HOW_TO_SET_A_TOKEN, Role, is_from_another_site
from frontrank.web.problems import MEDIA_TYPE, HttpError, ProblemDetails, http_error_for
from frontrank.web.service import ROLE, SERVICE, Route, Service

_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="frontrank"'}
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
            async with asyncio.timeout(None if is_action else service.limits.response_seconds):
                response = await handler(request)
        except Exception as error:
            failure = http_error_for(error, request)
            if route.for_people if route else _wants_a_page(request):
                response = error_page(request, failure.problem)
            else:
                response = json_response(plain(failure.problem), failure.problem.status, MEDIA_TYPE)
            response.headers.update(failure.headers)
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        timer = service.durations.labels(route.path if route else "other", response.status)
        timer.observe(time.perf_counter() - start)
        return response

    return guarded


async def read_body(request: web.Request, media_type: str, most_bytes: int | None = None) -> bytes:
    """Read a request's body, within the limits of size and time."""
    limits = request.app[SERVICE].limits
    most_bytes, body = most_bytes or limits.body_bytes, bytearray()
    if not request.body_exists:
        return b""
    if request.content_type != media_type or "Content-Encoding" in request.headers:
        raise HttpError(415, f"Send the body uncompressed, with Content-Type: {media_type}.")
    try:
        async with asyncio.timeout(limits.body_seconds):
            while max(len(body), request.content_length or 0) <= most_bytes:
                if not (chunk := await request.content.readany()):
                    return bytes(body)
                body += chunk
    except TimeoutError:
        raise HttpError(408, f"The body did not arrive in {limits.body_seconds:g} s.") from None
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
    raise HttpError(
        401, "This needs a token. Send it as `Authorization: Bearer TOKEN`.", _CHALLENGE
    )


async def _is_own_account(request: web.Request) -> bool:
    """Return whether the daemon's own account, or root, made the request without a proxy."""
    is_forwarded = any(map(_FORWARDING_HEADER.fullmatch, request.headers))
    return not is_forwarded and await caller_uid(request) in (0, os.geteuid())


async def _proven_role(request: web.Request, service: Service) -> Role | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if role := service.access.role_of_token(token.strip()):
            return role
        raise HttpError(
            401, "The token is neither the read token nor the control token.", _CHALLENGE
        )
    # A browser adds the cookie by itself, so a change must also say which page asked for it.
    cookie = request.cookies.get(cookie_name(request))
    if cookie and (request.method in ("GET", "HEAD") or "Origin" in request.headers):
        return service.sessions.role_of(cookie, await caller_uid(request), now=time.time())
    return None


def _wants_a_page(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "") and not request.path.startswith("/api/")
