"""An endpoint is a typed function. Its annotations validate the request, and describe it too.

    async def name(call: Call, params: SomeParams) -> SomeDataclass:
        \"\"\"One line for the OpenAPI document.\"\"\"

A GET's parameters come from the query string, and a POST's from the JSON body.
"""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from typing import Any, Literal

from aiohttp import web

from frontrank.common.rows import plain
from frontrank.queries.params import Params
from frontrank.queries.ranks import describe
from frontrank.storage.ranks.generations import latest
from frontrank.web.access import Role
from frontrank.web.guard import json_response, read_body
from frontrank.web.service import ROLE, SERVICE, Call, Lane, Route

PREFIX = "/api/v1"


def params_model(function: Callable[..., object]) -> type[Params]:
    """Return the type of the second argument of an endpoint's or a screen's function."""
    model: type[Params] = list(signature(function, eval_str=True).parameters.values())[1].annotation
    return model


@dataclass(frozen=True)
class Endpoint:
    method: Literal["GET", "POST"]
    name: str
    needs: Role
    function: Callable[[Call, Any], Awaitable[object]]
    lane: Lane = Lane.NORMAL

    @cached_property
    def model(self) -> type[Params]:
        return params_model(self.function)

    @property
    def route(self) -> Route:
        return Route(self.method, f"{PREFIX}/{self.name}", self.needs, self._handle)

    async def _handle(self, request: web.Request) -> web.Response:
        if self.method == "GET":
            params = self.model.from_pairs(request.query.items())
        else:
            Params.from_pairs(request.query.items())  # Or `pause?host=x` would pause all hosts.
            params = self.model.from_json(await read_body(request, "application/json"))
        lane = Lane.NORMAL if params.reads_all else self.lane
        async with (
            request.app[SERVICE].call(request[ROLE], lane) as call,
            # One snapshot, so that the generation named is the one that the rows came from.
            call.db.snapshot() if self.needs < Role.CONTROL else nullcontext(),
        ):
            result = await self.function(call, params)
            ranks = await latest(call.db, "ranks")
        generation = describe(ranks) if ranks else None
        return json_response({"generation": plain(generation)} | plain(result))
