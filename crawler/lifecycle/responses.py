"""Comparing responses, as the circuit breaker needs it.

Whatever form an outage takes (errors, a holding page, a redirect to one, a sign-in), it changes
pages that worked, and gives all URLs much the same response.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Self
from urllib.parse import unquote_plus

from frontrank.crawler.lifecycle.url import TEMPORARY
from frontrank.crawler.urls import origin_of, without_index_page
from frontrank.storage.records import State, Visit

_TOKEN = re.compile(r"\w+")
COMPARED_CHARACTERS = 2000  # Of each text.
_KEPT_BY_AN_EDIT = 0.5  # The share of its words that a page keeps through an ordinary edit.
# Two copies of a holding page may differ by a time, a reference, or the URL that was requested.
_HOLDING_PAGE_SPARE_BYTES = 500
_HOLDING_PAGE_OVERLAP = 0.2
_SAME_TEXT_OVERLAP = 0.8


class Impact(Enum):
    """What a response would do to what is stored for its URL."""

    NEW = auto()  # Nothing is stored.
    HARMLESS = auto()  # It is a failure, of a URL that did not work at its last visit either.
    NONE = auto()  # It is the same response, or an ordinary edit.
    SUSPICIOUS = auto()  # It would destroy something, so it needs a canary.
    DRASTIC = auto()  # It would replace a page wholly, so it also needs a second request.


@dataclass
class ResponseSummary:
    """The parts of a response, or of what is stored for a URL, that are compared."""

    url: str
    state: State
    http_status: int | None = None
    target: str | None = None
    media_type: str | None = None
    size: int | None = None
    title: str | None = None
    content_hash: int | None = None
    text: str | None = None
    not_modified: bool = False
    is_dead_end: bool = False  # It is a page without a link to its own host.
    is_failing: bool = False  # It is a stored page whose last request failed.

    @classmethod
    def of(cls, visit: Visit) -> Self:
        summary = cls(
            visit.url,
            visit.state,
            visit.http_status,
            visit.redirect_to,
            visit.media_type,
            visit.size,
            not_modified=visit.not_modified,
        )
        if content := visit.content:
            summary.title = content.title
            summary.text = content.text and content.text[:COMPARED_CHARACTERS]
            summary.content_hash = content.content_hash
            summary.is_dead_end = origin_of(visit.url) not in map(origin_of, content.links)
        return summary

    @property
    def is_page(self) -> bool:
        return self.state is State.FETCHED

    @property
    def is_temporary_redirect(self) -> bool:
        return self.state is State.REDIRECT and self.http_status in TEMPORARY

    @property
    def landing(self) -> str | None:
        """A redirect's target without the query, which often names the way back."""
        return self.target and self.target.partition("?")[0].partition(";")[0]


def impact(stored: ResponseSummary | None, response: ResponseSummary) -> Impact:
    """Return what the response would do to what is stored."""
    if response.not_modified:
        return Impact.NONE
    if stored is None:
        return Impact.NEW
    if response.state is State.FAILED and (stored.is_failing or not stored.is_page):
        return Impact.HARMLESS
    if stored.is_page and response.is_page:
        return _impact_on_page(stored, response)
    if stored.state is response.state and stored.landing == response.landing:
        return Impact.NONE
    # A 404 or 403 is not drastic, since the URL's own life cycle asks for it a second time.
    turns_away = response.state is State.LOGIN or response.is_temporary_redirect
    return Impact.DRASTIC if turns_away and stored.is_page else Impact.SUSPICIOUS


def resembles(one: ResponseSummary, other: ResponseSummary) -> bool:
    """Return whether one outage could have given both: they have one status, target or title."""
    if one.state is not other.state or one.not_modified or other.not_modified:
        return False
    if one.is_temporary_redirect and other.is_temporary_redirect:
        return True  # A holding page may get a new address each time.
    if not one.is_page:
        return one.landing == other.landing
    if one.content_hash is None or other.content_hash is None:
        return (one.media_type, one.size) == (other.media_type, other.size)
    if abs((one.size or 0) - (other.size or 0)) > _HOLDING_PAGE_SPARE_BYTES:
        return one.content_hash == other.content_hash
    if not _have_one_title(one, other):
        return False
    # Some sites give all their pages one title, so the texts must have something in common too.
    # Titles that differ by a number are most often those of real pages, such as tickets.
    is_numbered = one.title != other.title and _words(one.title) == _words(other.title)
    return _overlap(one, other) >= (_SAME_TEXT_OVERLAP if is_numbered else _HOLDING_PAGE_OVERLAP)


def are_aliases(one: ResponseSummary, other: ResponseSummary) -> bool:
    """Return whether two URLs are one page's usual addresses, as /x and /x/index.html are."""
    return without_index_page(one.url) == without_index_page(other.url)


def are_distinct_pages(one: ResponseSummary, other: ResponseSummary) -> bool:
    """Return whether two pages differ in both title and text, as no holding page's copies do."""
    are_alike = bool(one.text) and _overlap(one, other) >= _SAME_TEXT_OVERLAP
    return not (are_alike or _have_one_title(one, other))


def has_same_text(one: ResponseSummary, other: ResponseSummary) -> bool:
    """Return whether both texts are known in full and are equal, whatever the titles."""
    return one.text == other.text and 0 < len(one.text or "") < COMPARED_CHARACTERS


def _impact_on_page(stored: ResponseSummary, response: ResponseSummary) -> Impact:
    if stored.content_hash is None or response.content_hash is None:
        return Impact.NONE if stored.media_type == response.media_type else Impact.DRASTIC
    if stored.content_hash == response.content_hash:
        return Impact.NONE
    keeps_title = stored.title == response.title
    if stored.text:
        words = _words(stored.text)
        keeps_text = len(words & _words(response.text)) >= _KEPT_BY_AN_EDIT * len(words)
    else:
        keeps_text = keeps_title and (response.size or 0) >= _KEPT_BY_AN_EDIT * (stored.size or 0)
    if keeps_title and keeps_text:
        return Impact.NONE
    return Impact.SUSPICIOUS if keeps_title or keeps_text else Impact.DRASTIC


def _have_one_title(one: ResponseSummary, other: ResponseSummary) -> bool:
    if _words(one.title) == _words(other.title):
        return True
    own_words = _own_words(one.title, one.url)
    return bool(own_words) and own_words == _own_words(other.title, other.url)


def _overlap(one: ResponseSummary, other: ResponseSummary) -> float:
    """Return the share of all their words that two texts have in common."""
    words, other_words = _own_words(one.text, one.url), _own_words(other.text, other.url)
    all_words = words | other_words
    return len(words & other_words) / len(all_words) if all_words else 1.0


def _own_words(text: str | None, url: str) -> frozenset[str]:
    """Return a text's words without those of its URL, which a holding page may quote."""
    return _words(text) - _words(unquote_plus(url))


@lru_cache(maxsize=256)
def _words(text: str | None) -> frozenset[str]:
    """Return the words of a text, without dates, counters and request ids."""
    return frozenset(filter(str.isalpha, _TOKEN.findall((text or "").lower())))
