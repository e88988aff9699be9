"""The endpoints of search."""

from dataclasses import dataclass
from typing import Any

from pydantic import Field

from frontrank.features.search.query.finding import search as find
from frontrank.features.search.query.results import Hit
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.api.paging import Paged
from frontrank.web.questions import Question, Text
from frontrank.web.service import Call


class Searching(Question):
    q: str = Field("", description='Any text. It may hold "phrases", -words, OR, site: and type:.')
    ranking: Text | None = Field(None, description="Order by this ranking, and guess no topic.")
    site: Text | None = Field(None, description="As site: in the query.")
    type: Text | None = Field(None, description="As type: in the query.")
    after: Text | None = Field(
        None, description="Changed since 2024, 2024-03, 2024-03-01, 30d or 6mo."
    )
    before: Text | None = Field(None, description="Changed before such a date.")
    titles_only: bool = Field(False, description="Match titles alone, and list in rank order.")
    by_host: bool = Field(False, description="The best few of each host, host by host.")
    as_typed: bool = Field(False, description="Correct no spelling.")

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(include=Searching.model_fields.keys() - {"q"})


class SearchQuestion(Paged, Searching):
    limit: int = Field(10, ge=1, le=100, description="The most rows in one answer.")


@dataclass(frozen=True)
class Found:
    rows: list[Hit]
    next_cursor: str | None
    total: int
    ranking: str
    topic: str | None
    partial: bool
    hosts: dict[str, int]
    notes: list[str]
    corrected: str | None


async def search(call: Call, asked: SearchQuestion) -> Found:
    """The pages that best answer some words."""
    found = await find(
        call.db, call.settings, asked.q, **asked.window, **asked.options, within=call.searchable
    )
    page = asked.listing(found.hits)
    about = found.total, found.ranking, found.topic, found.partial, found.hosts, found.notes
    return Found(page.rows, page.next_cursor, *about, found.corrected)


ENDPOINTS = [Endpoint("GET", "search", Role.SEARCH, search)]
