"""The options of a search, and its results. All text is plain: highlights are ranges."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from frontrank.features.search.kinds import KINDS
from frontrank.queries.params import Date, Flag, Params, Text
from frontrank.storage.records import State

Range = tuple[int, int]  # text[start:end], in code points. Ranges are in order and never overlap.


class SearchOptions(Params):
    site: Annotated[Text | None, Flag(metavar="HOST[/PATH]")] = Field(
        None, description="Only this host and its subdomains, or a part of it."
    )
    type: Text | None = Field(None, description=f"Only {', '.join(KINDS)} or a file ending.")
    after: Date | None = Field(None, description="Only pages changed since 2026-03, say, or 6mo.")
    before: Date | None = Field(None, description="Only pages last changed before this date.")
    titles_only: Annotated[bool, Flag("--titles")] = Field(
        False, description="Search titles alone, and list them in rank order."
    )
    by_host: bool = Field(False, description="Group by host, with the best three of each.")
    as_typed: bool = Field(False, description="Correct no spelling.")
    ranking: Annotated[Text | None, Flag(metavar="NAME")] = Field(
        None, description="Order by this ranking, and guess no topic."
    )

    @property
    def filters(self) -> dict[str, str]:
        given = {"site": self.site, "type": self.type, "after": self.after, "before": self.before}
        return {name: value for name, value in given.items() if value}


@dataclass(frozen=True)
class Hit:
    url: str
    title: str | None  # For a URL without one, the commonest text of the links to it.
    snippet: str
    host: str
    state: State | None  # None for a pin that the crawl does not know.
    fetched: bool  # If not, it is known only by the links to it.
    pinned: bool
    type: str | None
    modified_at: float | None
    relevance: float  # What the order goes by. It compares within one search only.
    rank: float
    score: float
    title_highlights: list[Range]
    snippet_highlights: list[Range]


@dataclass(frozen=True)
class Results:
    rows: list[Hit]
    total: int  # Of all pages of results.
    ranking: str
    topic: str | None  # The ranking that the words suggested, and that was mixed in.
    partial: bool  # No page has all the words, so these have some.
    hosts: dict[str, int]  # Matches by host, if grouped by host.
    notes: list[str]  # For the searcher: how a filter was read, and what was not searched.
    corrected: str | None  # The query that was answered, if it is not the one typed.
