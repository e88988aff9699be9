"""A page is a template, and a typed function that gathers what it shows."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, get_type_hints

from aiohttp import web
from pydantic import Field

from frontrank.features.study.analyze.analyst import Study
from frontrank.queries.ranks import NoRanksYet
from frontrank.queries.status import Status, status
from frontrank.queries.totals import Totals
from frontrank.web.access import Role
from frontrank.web.api.paging import Window
from frontrank.web.dashboard.rendering import render
from frontrank.web.dashboard.slow import Slow
from frontrank.web.questions import Question
from frontrank.web.service import ROLE, SERVICE, Call, Route

Row = TypeVar("Row")
Shown = dict[str, object]
_NOTICES_KEPT = 50


@dataclass(frozen=True)
class Notice:
    text: str
    is_good: bool = True
    details: Sequence[str] = ()
    typed: Mapping[str, str] = field(default_factory=dict)  # To be put back into its form.


@dataclass
class Memory:
    """What the dashboard keeps between requests."""

    totals: defaultdict[str, Slow[Totals]] = field(default_factory=lambda: defaultdict(Slow))
    study: Slow[Study] = field(default_factory=Slow)
    notices: dict[str, Notice] = field(default_factory=dict)
    orders: dict[str, asyncio.Task[Notice]] = field(default_factory=dict)

    async def once(self, key: str, obey: Callable[[], Coroutine[Any, Any, Notice]]) -> Notice:
        """A form that is sent twice, as by a double click, is obeyed once and answered twice."""
        if key not in self.orders:
            if len(self.orders) >= _NOTICES_KEPT:
                del self.orders[next(iter(self.orders))]
            self.orders[key] = asyncio.create_task(obey())
        try:
            return await asyncio.shield(self.orders[key])
        except Exception:  # It may be tried again.
            self.orders.pop(key, None)
            raise

    def post(self, notice: Notice) -> str:
        """Only a key goes in the address, so that no link can put words in our mouth."""
        if len(self.notices) >= _NOTICES_KEPT:
            del self.notices[next(iter(self.notices))]
        self.notices[key := secrets.token_hex(8)] = notice
        return key


MEMORY = web.AppKey("memory", Memory)


@dataclass(frozen=True)
class Visit(Call):
    memory: Memory
    crawl: Status | None  # Not for staff who may only search.

    @property
    def generation(self) -> int:
        if self.crawl and self.crawl.generation:
            return self.crawl.generation.number
        raise NoRanksYet


@dataclass(frozen=True)
class Sheet(Generic[Row]):
    """One page of a long list."""

    rows: Sequence[Row]
    number: int
    first: int  # The place of its first row, from 1.
    has_more: bool


class Pagination(Question):
    page: int = Field(1, ge=1, le=1_000_000)

    @property
    def size(self) -> int:
        return 50

    @property
    def window(self) -> Window:
        return {"limit": self.size + 1, "offset": (self.page - 1) * self.size}

    def sheet(self, rows: Sequence[Row]) -> Sheet[Row]:
        """From the rows of `window`."""
        return Sheet(rows[: self.size], self.page, self.window["offset"] + 1, len(rows) > self.size)

    def sheet_of(self, whole: Sequence[Row]) -> Sheet[Row]:
        return self.sheet(whole[self.window["offset"] :][: self.size + 1])


def page(
    path: str,
    template: str,
    gather: Callable[[Visit, Any], Awaitable[Shown]],
    needs: Role = Role.READ,
) -> Route:
    question: type[Question] = get_type_hints(gather)["asked"]

    async def show(request: web.Request) -> web.Response:
        # Forms send their empty fields, and links from elsewhere carry parameters of their own.
        asked = question.from_pairs(
            pair for pair in request.query.items() if pair[1] and pair[0] in question.model_fields
        )
        service, memory = request.app[SERVICE], request.app[MEMORY]
        async with service.call(request[ROLE]) as call:
            crawl = await status(call.db, most_hosts=None) if call.role >= Role.READ else None
            visit = Visit(call.db, call.settings, call.role, memory, crawl)
            shown = await gather(visit, asked)
        notice = memory.notices.pop(request.query.get("notice", ""), None)
        return render(request, template, 200, asked=asked, crawl=crawl, notice=notice, **shown)

    return Route("GET", path, needs, show, for_people=True)
