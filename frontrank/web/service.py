"""What all requests share, and what the routes are made of."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Literal

from aiohttp import web
from prometheus_client import Histogram, disable_created_metrics

from frontrank.config.settings import Settings
from frontrank.storage.database import Database
from frontrank.storage.errors import StoreError
from frontrank.storage.opening import open_store
from frontrank.web.access import Access, Role, Sessions


@dataclass(frozen=True)
class HttpLimits:
    body_bytes: int = 8 << 20
    body_seconds: float = 10.0
    idle_seconds: float = 30.0  # For the head of a request to arrive.
    response_seconds: float = 30.0


class Lane(Enum):
    """A pool of connections to the store. Requests wait only for others in the same lane."""

    QUICK = auto()  # Only reads, in short statements, so it needs no thread.
    NORMAL = auto()
    SLOW = auto()  # One at a time, for work that holds the whole graph.
    STAFF = auto()  # Every caller without a token.


class _Pool:
    """Connections to the store, so that one slow query does not hold up the others."""

    def __init__(self, location: str, size: int, *, threaded: bool = True) -> None:
        self._open = partial(open_store, location, threaded=threaded)
        self._slots = asyncio.Semaphore(size)
        self._idle: list[tuple[Database, AsyncExitStack]] = []

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[Database]:
        async with self._slots:
            if self._idle:
                db, closer = self._idle.pop()
            else:
                closer = AsyncExitStack()
                db = await closer.enter_async_context(self._open())
            try:
                yield db
            except (StoreError, asyncio.CancelledError):  # The connection may be broken, or busy.
                await closer.aclose()
                raise
            except Exception:
                self._idle.append((db, closer))
                raise
            self._idle.append((db, closer))

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop()[1].aclose()


class Service:
    def __init__(self, settings: Settings, access: Access, limits: HttpLimits) -> None:
        self.settings, self.access, self.limits = settings, access, limits
        self.sessions = Sessions()
        self._pools = {
            Lane.QUICK: _Pool(settings.db, size=3, threaded=False),
            Lane.NORMAL: _Pool(settings.db, size=4),
            Lane.SLOW: _Pool(settings.db, size=1),
            Lane.STAFF: _Pool(settings.db, size=2),
        }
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
        async with self._pools[lane if role >= Role.READ else Lane.STAFF].borrow() as db:
            yield Call(db, self.settings, role)

    async def close(self) -> None:
        for pool in self._pools.values():
            await pool.close()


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
