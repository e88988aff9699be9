"""What every request passes through: the checks of access, the limits, and the answer to errors."""

import asyncio
import json
import time
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from frontrank.common.logs import log
from frontrank.common.rows import plain
from frontrank.web.access import Role, is_from_another_site
from frontrank.web.problems import MEDIA_TYPE, Refusal, refusal_for
from frontrank.web.service import ROLE, SERVICE, Route, Service

_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="frontrank"'}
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
    routes: list[Route], error_page: Callable[[web.Request, Refusal], web.Response]
) -> Middleware:
    by_handler: dict[object, Route] = {route.handler: route for route in routes}

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        service, route = request.app[SERVICE], by_handler.get(request.match_info.handler)
        start, request[ROLE] = time.perf_counter(), Role.ANYONE
        try:
            _admit(request, service, route)
            # An order is never cut short: half a `forget` would leave words in the index.
            is_order = route is not None and route.needs is Role.CONTROL
            async with asyncio.timeout(None if is_order else service.limits.answer_seconds):
                response = await handler(request)
        except Exception as error:
            refusal = _refusal(request, error)
            is_page = route.for_people if route else _wants_a_page(request)
            response = error_page(request, refusal) if is_page else _problem(refusal)
            response.headers.update(refusal.headers)
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        timer = service.durations.labels(route.path if route else "other", response.status)
        timer.observe(time.perf_counter() - start)
        return response

    return guarded


async def read_body(request: web.Request, media_type: str, most_bytes: int | None = None) -> bytes:
    limits = request.app[SERVICE].limits
    most_bytes, body = most_bytes or limits.body_bytes, bytearray()
    if not request.body_exists:
        return b""
    if request.content_type != media_type or "Content-Encoding" in request.headers:
        raise Refusal(415, f"Send the body uncompressed, with Content-Type: {media_type}.")
    try:
        async with asyncio.timeout(limits.body_seconds):
            while max(len(body), request.content_length or 0) <= most_bytes:
                if not (chunk := await request.content.readany()):
                    return bytes(body)
                body += chunk
    except TimeoutError:
        raise Refusal(408, f"The body did not arrive in {limits.body_seconds:g} s.") from None
    except (ConnectionError, web.RequestPayloadError):
        raise Refusal(400, "The body was cut off. Send it again.") from None
    raise Refusal(413, f"The body is over {most_bytes:,} bytes. Send it in parts.")


def cookie_name(request: web.Request, purpose: str = "session") -> str:
    """Name a cookie after the port, since browsers share cookies among all ports of a host."""
    port = request.host.rpartition(":")[2]
    return f"frontrank_{purpose}_{port}" if port.isdecimal() else f"frontrank_{purpose}"


def json_response(value: object, status: int = 200, kind: str = "application/json") -> web.Response:
    body = json.dumps(value, separators=(",", ":"), allow_nan=False).encode()
    return web.Response(body=body, status=status, content_type=kind)


def _admit(request: web.Request, service: Service, route: Route | None) -> None:
    headers = request.headers
    if not service.access.answers_to(headers.get("Host", "localhost")):
        raise Refusal(421, "This server does not go by that name. Add it to serve.hostnames.")
    if is_from_another_site(
        host=request.host,
        origin=headers.get("Origin"),
        fetch_site=headers.get("Sec-Fetch-Site"),
        opens_a_page=request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document",
    ):
        raise Refusal(
            403, "Pages of other sites may not use this one. A proxy must pass Host on unchanged."
        )
    proven = _proven_role(request, service)
    request[ROLE] = proven or service.role_without_token
    if route is None or request[ROLE] >= route.needs:
        return
    if proven:
        raise Refusal(403, "This needs the control token. The read token cannot steer the crawl.")
    raise Refusal(401, "This needs a token. Send it as `Authorization: Bearer TOKEN`.", _CHALLENGE)


def _proven_role(request: web.Request, service: Service) -> Role | None:
    access = service.access
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer" and access.tokens:
        if role := access.role_of_token(token.strip()):
            return role
        raise Refusal(401, "The token is neither the read token nor the control token.", _CHALLENGE)
    # A browser adds the cookie by itself, so a change must also say which page asked for it.
    if request.method in ("GET", "HEAD") or "Origin" in request.headers:
        return access.role_of_session(
            request.cookies.get(cookie_name(request), ""), now=time.time()
        )
    return None


def _refusal(request: web.Request, error: Exception) -> Refusal:
    if refusal := refusal_for(error, trusted=request[ROLE] >= Role.READ):
        return refusal
    log.error("A fault in frontrank itself, at %s:", request.path, exc_info=error)
    return Refusal(500, "This is a fault in frontrank itself. Its log has the details.")


def _wants_a_page(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "") and not request.path.startswith("/api/")


def _problem(refusal: Refusal) -> web.Response:
    return json_response(plain(refusal.problem), refusal.problem.status, MEDIA_TYPE)
