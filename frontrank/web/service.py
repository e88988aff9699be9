"""What all requests share, and what the routes are made of."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Literal

from aiohttp import web
from prometheus_client import Histogram, disable_created_metrics

from frontrank.config.settings import Settings
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store
from frontrank.web.access import Access, Role
from frontrank.web.stores import Stores


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 8 << 20
    body_seconds: float = 10.0
    idle_seconds: float = 30.0  # For the head of a request to arrive.
    answer_seconds: float = 30.0


class Service:
    def __init__(self, settings: Settings, access: Access, limits: Limits) -> None:
        self.settings, self.access, self.limits = settings, access, limits
        self._stores = Stores(lambda: open_store(settings.db), size=4)
        # Apart, so that neither reports nor staff searches can crowd out the priority queries.
        self._quick_stores = Stores(lambda: open_store(settings.db, threaded=False), size=3)
        self._stores_for_staff = Stores(lambda: open_store(settings.db), size=2)
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.durations = Histogram(
            "frontrank_http_request_duration_seconds",
            "Time to answer a request to the API or the dashboard.",
            ("route", "status"),
            registry=None,
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
        )

    @property
    def role_without_token(self) -> Role:
        if not self.access.tokens:
            return Role.CONTROL
        return Role.SEARCH if self.settings.search.staff_urls else Role.ANYONE

    @asynccontextmanager
    async def call(self, role: Role, *, quick: bool = False) -> AsyncIterator["Call"]:
        stores = self._quick_stores if quick else self._stores
        async with (stores if role >= Role.READ else self._stores_for_staff).borrow() as db:
            yield Call(db, self.settings, role)

    async def close(self) -> None:
        for stores in (self._quick_stores, self._stores, self._stores_for_staff):
            await stores.close()


@dataclass(frozen=True)
class Call:
    db: Database
    settings: Settings
    role: Role

    @property
    def searchable(self) -> list[str] | None:
        """The patterns of the pages that this caller's searches may show. None stands for all."""
        return None if self.role >= Role.READ else self.settings.search.staff_urls


@dataclass(frozen=True)
class Route:
    """No route can be added without saying who may use it."""

    method: Literal["GET", "POST"]
    path: str
    needs: Role
    handler: Callable[[web.Request], Awaitable[web.Response]]
    for_people: bool = False  # Its errors are pages, not JSON.


SERVICE = web.AppKey("service", Service)
ROLE = web.RequestKey("role", Role)
