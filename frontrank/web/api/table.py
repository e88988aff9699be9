"""Every endpoint of the API. Once released, an endpoint must keep working."""

from functools import cache

from aiohttp import web

from frontrank import feature_list
from frontrank.web.access import Role
from frontrank.web.api import controls, openapi, queue, reading
from frontrank.web.api.endpoints import PREFIX
from frontrank.web.guard import json_response
from frontrank.web.service import Route

ENDPOINTS = [
    *reading.ENDPOINTS,
    *queue.ENDPOINTS,
    *controls.ENDPOINTS,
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
