"""Search in the API, and on its screen."""

import math
from dataclasses import dataclass, replace

from pydantic import Field

from frontrank.features.search.kinds import KINDS
from frontrank.features.search.query import finding
from frontrank.features.search.query.finding import Results, SearchOptions
from frontrank.features.search.query.snippets import pieces
from frontrank.queries.params import Text
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint, Paged
from frontrank.web.dashboard.screens import Context, Pagination, ScreenCall, screen
from frontrank.web.service import Call


class SearchParams(Paged, SearchOptions):
    q: str = Field("", description='Any text. It may hold "phrases", -words, OR, site: and type:.')
    limit: int = Field(10, ge=1, le=100, description="The most rows in one response.")


class SearchForm(Pagination, SearchOptions):
    q: str = ""
    # A screen has room for a note, so it leaves out an invalid date where the API refuses it.
    after: Text | None = None
    before: Text | None = None

    @property
    def size(self) -> int:
        return 15 if self.by_host else 10


@dataclass(frozen=True)
class PagedResults(Results):
    next_cursor: str | None


async def search(call: Call, params: SearchParams) -> PagedResults:
    """The pages that best answer some words."""
    found = await _search(call, params)
    page = params.listing(found.rows)
    return PagedResults(**vars(replace(found, rows=page.rows)), next_cursor=page.next_cursor)


async def search_screen(call: ScreenCall, params: SearchForm) -> Context:
    if not (params.q.strip() or params.filters):
        return {"kinds": KINDS, "found": None}
    found = await _search(call, params)
    if params.page > (last := max(math.ceil(found.total / params.size), 1)):
        params = params.model_copy(update={"page": last})
        found = await _search(call, params)
    return {"kinds": KINDS, "found": found, "listed": params.paginate(found.rows), "pieces": pieces}


async def _search(call: Call, params: SearchParams | SearchForm) -> Results:
    return await finding.search(
        call.db, call.settings, params.q, params, **params.window, within=call.searchable
    )


ENDPOINTS = [Endpoint("GET", "search", Role.SEARCH, search)]
ROUTES = [screen("/search", "search", search_screen, Role.SEARCH)]
