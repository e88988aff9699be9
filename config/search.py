"""The `[search]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from frontrank.config.patterns import UrlPattern
from frontrank.config.rules import OneOrMore
from frontrank.config.section import Section


def _checked_url(url: str) -> str:
    from ada_url import check_url

    if not (url.lower().startswith(("http://", "https://")) and check_url(url)):
        raise ValueError("should be a whole URL, such as https://wiki.example.com/leave")
    return url


def _checked_words(words: str) -> str:
    if not any(map(str.isalnum, words)):
        raise ValueError("should hold at least one word")
    return words


Words = Annotated[str, AfterValidator(_checked_words)]


class Pin(Section):
    """A page that comes first for some queries."""

    query: Annotated[list[Words], OneOrMore] = Field(
        description="The queries. Case, accents, punctuation and word order do not matter."
    )
    url: Annotated[str, AfterValidator(_checked_url)] = Field(description="The page.")
    title: str | None = Field(default=None, description="Shown in place of the page's own.")


class SearchSettings(Section):
    """How pages are found and ordered."""

    staff_urls: Annotated[list[UrlPattern], OneOrMore] = Field(
        default=[],
        description="URL patterns of pages that anyone who reaches the server may search, without "
        "a token. With none, staff search is closed.",
    )
    synonyms: list[Annotated[list[Words], Field(min_length=2)]] = Field(
        default=[], description='Groups that mean the same: [["vpn", "remote access"]].'
    )
    rank_weight: float = Field(
        default=1.0, ge=0, description="How much rank counts beside the words. 0 leaves it out."
    )
    guess_topic: bool = Field(
        default=True,
        description="Mix in the ranking with seeds whose pages use a query's words most.",
    )
    anchored_urls: int = Field(
        default=2_000_000,
        ge=0,
        description="So many URLs, the most important first, can be found by the links to them.",
    )
    pins: list[Pin] = []
