"""Every endpoint of the API, and who may use it. Once here, an endpoint must work for ever."""

from functools import cache

from aiohttp import web

from frontrank import feature_list
from frontrank.web.access import Role
from frontrank.web.api import controls, openapi, reading
from frontrank.web.api.endpoints import PREFIX, Endpoint
from frontrank.web.guard import json_response
from frontrank.web.service import Route

ENDPOINTS = [
    Endpoint("GET", "status", Role.READ, reading.status),
    Endpoint("GET", "hosts", Role.READ, reading.hosts),
    Endpoint("GET", "pages", Role.READ, reading.pages),
    Endpoint("GET", "top", Role.READ, reading.top, quick=True),
    Endpoint("GET", "next", Role.READ, reading.next_urls, quick=True),
    Endpoint("POST", "priority", Role.READ, reading.priority, quick=True),
    Endpoint("GET", "explain", Role.READ, reading.explain),
    Endpoint("GET", "backlinks", Role.READ, reading.backlinks),
    Endpoint("POST", "add", Role.CONTROL, controls.add),
    Endpoint("POST", "recheck", Role.CONTROL, controls.recheck),
    Endpoint("POST", "pause", Role.CONTROL, controls.pause),
    Endpoint("POST", "resume", Role.CONTROL, controls.resume),
    Endpoint("POST", "forget", Role.CONTROL, controls.forget),
    Endpoint("POST", "boost", Role.CONTROL, controls.boost),
    Endpoint("POST", "release", Role.CONTROL, controls.release),
    *(endpoint for name in feature_list.ENDPOINTS for endpoint in feature_list.load(name)),
]


def routes() -> list[Route]:
    described = Route("GET", f"{PREFIX}/openapi.json", Role.ANYONE, _openapi)
    return [described, *(endpoint.route for endpoint in ENDPOINTS)]


@cache
def document() -> openapi.Json:
    return openapi.document(ENDPOINTS)


async def _openapi(request: web.Request) -> web.Response:
    return json_response(document())
