"""What a search answers with. All text is plain: highlights are ranges, never markup."""

from dataclasses import dataclass, field

from frontrank.storage.records import State

Range = tuple[int, int]  # text[start:end], in code points. Ranges are in order and never overlap.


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
    hits: list[Hit]
    total: int  # Of all pages of results.
    ranking: str
    topic: str | None = None  # The ranking that the words suggested, and that was mixed in.
    partial: bool = False  # No page has all the words, so these have some.
    hosts: dict[str, int] = field(default_factory=dict)  # Matches by host, if grouped by host.
    notes: list[str] = field(default_factory=list)  # For the searcher: how a filter was read.
    corrected: str | None = None  # The query that was answered, if it is not the one typed.
