"""An endpoint is a typed function. Its annotations check the request, and describe it too.

    async def name(call: Call, asked: SomeQuestion) -> SomeDataclass:
        \"\"\"One line for the OpenAPI document.\"\"\"

A GET's question comes from the query string, and a POST's from the JSON body.
"""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_type_hints

from aiohttp import web

from frontrank.common.rows import plain
from frontrank.queries.ranks import describe
from frontrank.storage.generations import latest
from frontrank.web.access import Role
from frontrank.web.guard import json_response, read_body
from frontrank.web.questions import Question
from frontrank.web.service import ROLE, SERVICE, Call, Route

PREFIX = "/api/v1"


@dataclass(frozen=True)
class Endpoint:
    method: Literal["GET", "POST"]
    name: str
    needs: Role
    function: Callable[[Call, Any], Awaitable[object]]
    quick: bool = False  # It only reads, and each of its statements is short.

    @cached_property
    def question(self) -> type[Question]:
        kind: type[Question] = get_type_hints(self.function)["asked"]
        return kind

    @property
    def route(self) -> Route:
        return Route(self.method, f"{PREFIX}/{self.name}", self.needs, self._handle)

    async def _handle(self, request: web.Request) -> web.Response:
        if self.method == "GET":
            asked = self.question.from_pairs(request.query.items())
        else:
            Question.from_pairs(request.query.items())  # Or `pause?host=x` would pause all hosts.
            asked = self.question.from_json(await read_body(request, "application/json"))
        quick = self.quick and not asked.reads_all
        async with (
            request.app[SERVICE].call(request[ROLE], quick=quick) as call,
            # One snapshot, so that the generation named is the one that the rows came from.
            call.db.snapshot() if self.needs < Role.CONTROL else nullcontext(),
        ):
            answer, ranks = await self.function(call, asked), await latest(call.db, "ranks")
        return json_response(
            {"generation": plain(describe(ranks) if ranks else None)} | plain(answer)
        )
