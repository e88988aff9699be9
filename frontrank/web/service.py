"""What all requests share, and what the routes are made of."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from enum import Enum, auto
from inspect import isclass, signature
from itertools import chain
from typing import Any, Literal, TypedDict

from aiohttp import web
from prometheus_client import Histogram, disable_created_metrics
from pydantic import create_model

from frontrank.config.settings import Settings
from frontrank.queries.params import Params
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
from frontrank.storage.opening import open_store
from frontrank.web.access import Access, Role, Sessions
from frontrank.web.dashboard.background import BackgroundResult


class Lane(Enum):
    """A pool of connections to the store. Requests wait only for others in the same lane."""

    QUICK = auto()  # Only reads, in short statements, so it needs no thread.
    NORMAL = auto()
    SLOW = auto()  # One at a time, for work that holds the whole graph.
    STAFF = auto()  # Every caller without a token.


_CONNECTIONS = {Lane.QUICK: 3, Lane.NORMAL: 4, Lane.SLOW: 1, Lane.STAFF: 2}


class Service:
    def __init__(self, settings: Settings, access: Access) -> None:
        self.settings, self.access, self.sessions = settings, access, Sessions()
        self.background = defaultdict[str, BackgroundResult](BackgroundResult)
        self._slots = {lane: asyncio.Semaphore(count) for lane, count in _CONNECTIONS.items()}
        self._idle = defaultdict[Lane, list[tuple[Database, AsyncExitStack]]](list)
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.durations = Histogram(
            "frontrank_http_request_duration_seconds",
            "Time to answer a request to the API or the dashboard.",
            ("route", "status"),
            registry=None,
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
        )

    @asynccontextmanager
    async def call(self, role: Role, lane: Lane = Lane.NORMAL) -> AsyncIterator["Call"]:
        """Borrow a connection to the store for one request."""
        lane = lane if role >= Role.READ else Lane.STAFF
        async with self._slots[lane]:
            if self._idle[lane]:
                db, closer = self._idle[lane].pop()
            else:
                closer = AsyncExitStack()
                opening = open_store(self.settings.db, threaded=lane is not Lane.QUICK)
                db = await closer.enter_async_context(opening)
            try:
                yield Call(db, self.settings, role)
            except (StoreError, asyncio.CancelledError):  # The connection may be broken, or busy.
                await closer.aclose()
                raise
            except Exception:
                self._idle[lane].append((db, closer))
                raise
            self._idle[lane].append((db, closer))

    async def close(self) -> None:
        for result in list(self.background.values()):
            await result.cancel()
        for _, closer in chain(*self._idle.values()):
            await closer.aclose()


@dataclass(frozen=True)
class Call:
    """What an endpoint's function gets for one request."""

    db: Database
    settings: Settings
    role: Role

    @property
    def searchable(self) -> list[str] | None:
        """The patterns of the pages that this caller's searches may show. None stands for all."""
        return None if self.role >= Role.READ else self.settings.search.staff_urls


class Window(TypedDict):
    limit: int
    offset: int


class TypedHandler:
    """The function of an endpoint or a screen, which is given what its annotations ask for.

    It may take the `Database`, the `Settings`, the `Call`, and a model of `Params`. So a query can
    be served as it is. One that takes a `Window` returns a list, and gets `paging` as well.
    """

    def __init__(self, function: Callable[..., Awaitable[Any]], paging: type[Params]) -> None:
        self._function, declared = function, signature(function, eval_str=True)
        arguments = declared.parameters.values()
        self._kinds = [each.annotation for each in arguments if each.kind is not each.KEYWORD_ONLY]
        self.returns, self.is_list = declared.return_annotation, "offset" in declared.parameters
        self.model = next((k for k in self._kinds if isclass(k) and issubclass(k, Params)), Params)
        if self.is_list:
            name = f"Paged{self.model.__name__.removesuffix('Params')}"
            self.model = create_model(name, __base__=(paging, self.model))

    async def __call__(self, call: Call, params: Any) -> Any:
        at_hand = call.db, call.settings, call, params
        values = [next(each for each in at_hand if isinstance(each, kind)) for kind in self._kinds]
        return await self._function(*values, **(params.window if self.is_list else {}))


class HttpError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


@dataclass(frozen=True)
class Route:
    """A path and its handler. No route can be added without saying who may use it."""

    method: Literal["GET", "POST"]
    path: str
    needs: Role
    handler: Callable[[web.Request], Awaitable[web.Response]]
    for_people: bool = False  # Its errors are pages, not JSON.


SERVICE = web.AppKey("service", Service)
ROLE = web.RequestKey("role", Role)
