"""The one rule for a host that lies, as comparisons of its answers.

However a host lies (errors, a holding page, a redirect to one, a sign-in), it gives all URLs much
the same answer. So an answer that would destroy what is known is held until a later one vouches
for the host, by being what it was before or by differing from the held one.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations
from typing import Self
from urllib.parse import unquote_plus

from frontrank.crawler.lifecycle.url import TEMPORARY
from frontrank.storage.records import State, Visit

_TOKEN = re.compile(r"\w+")
_COMPARED_CHARACTERS = 2000
_ALIKE = 0.8  # The share of all their words that two holding pages have in common.
_KEPT = 0.5  # The share of its words that a page keeps through an edit.
_SPARE_BYTES = 500
_VARIED = 5


class Change(Enum):
    """What an answer does to what is known of its URL."""

    FIRST = "there is nothing to destroy"
    NONE = "it is itself"
    SUSPECT = "it is held until the host is vouched for"
    DRASTIC = "it is held likewise, and then needs a second look"


@dataclass
class Answer:
    """What a URL gave, now or at its last visit, as far as the rule needs it."""

    url: str
    state: State
    http_status: int | None = None
    target: str | None = None
    media_type: str | None = None
    size: int | None = None
    title: str | None = None
    text: str | None = None
    content_hash: int | None = None
    not_modified: bool = False
    failing: State | None = None  # Of a known page: what its visits have come to lately.

    @classmethod
    def of(cls, visit: Visit) -> Self:
        answer = cls(
            visit.url,
            visit.state,
            visit.http_status,
            visit.redirect_to,
            visit.media_type,
            visit.size,
            not_modified=visit.not_modified,
        )
        if content := visit.content:
            answer.title, answer.content_hash = content.title, content.content_hash
            answer.text = content.text and content.text[:_COMPARED_CHARACTERS]
        return answer

    @cached_property
    def landing(self) -> str | None:
        """A redirect's target without the query, in which it often names the way back."""
        return self.target and self.target.partition("?")[0].partition(";")[0]

    @cached_property
    def url_words(self) -> frozenset[str]:
        return _words(unquote_plus(self.url))

    @cached_property
    def title_words(self) -> frozenset[str]:
        return _words(self.title)

    @cached_property
    def text_words(self) -> frozenset[str]:
        return _words(self.text)


def change(known: Answer | None, answer: Answer) -> Change:
    if known is None or answer.state is known.failing:
        return Change.FIRST
    if answer.state is State.FAILED and known.state is not State.FETCHED:
        return Change.FIRST
    if known.state is answer.state is State.FETCHED:
        return _change_of_page(known, answer)
    if known.state is answer.state and known.landing == answer.landing:
        return Change.NONE
    # A page that seems dead gets its second look later, and a failure erases nothing.
    turns_away = answer.state is State.LOGIN or answer.http_status in TEMPORARY
    return Change.DRASTIC if turns_away and known.state is State.FETCHED else Change.SUSPECT


def resembles(one: Answer, other: Answer) -> bool:
    """Whether these may be one lie, told of two URLs."""
    if one.state is not other.state or one.not_modified or other.not_modified:
        return False
    if one.state is not State.FETCHED:
        return one.landing == other.landing
    if one.content_hash is None or other.content_hash is None:
        return (one.media_type, one.size) == (other.media_type, other.size)
    if one.content_hash == other.content_hash:
        return True
    if abs((one.size or 0) - (other.size or 0)) > _SPARE_BYTES:
        return False
    # A holding page may quote the URL that was asked for.
    if (one.title_words ^ other.title_words) and (
        one.title_words - one.url_words != other.title_words - other.url_words
    ):
        return False
    words, others = one.text_words - one.url_words, other.text_words - other.url_words
    return len(words & others) >= _ALIKE * len(words | others)


def vouches(later: Answer, how: Change, held: Answer) -> bool:
    """Whether an answer to a later request shows that the host was not lying about `held`."""
    if later.state not in (State.FETCHED, State.REDIRECT) or is_part_of(later, held):
        return False
    if how is Change.NONE:  # An old redirect may come from a proxy in front of the lying server.
        return later.state is State.FETCHED
    return later.state is held.state and differs_clearly(later, held)


def differs_clearly(one: Answer, other: Answer) -> bool:
    """A holding page may differ each time by a reference, in its text or in its address."""
    if one.state is State.REDIRECT:
        return one.http_status not in TEMPORARY and not resembles(one, other)
    is_alike = one.state is other.state and (one.title == other.title or resembles(one, other))
    return one.state is State.FETCHED and not is_alike


def last_varied_stretch(answers: Sequence[Answer]) -> int | None:
    """Where the last few pages in a row begin that are all unlike, as no lie would make them."""
    for start in range(len(answers) - _VARIED, -1, -1):
        stretch = answers[start : start + _VARIED]
        if all(answer.content_hash for answer in stretch) and all(
            differs_clearly(*pair) for pair in combinations(stretch, 2)
        ):
            return start
    return None


def may_be_true(held: Answer, lie: Answer) -> bool:
    """Whether a page that was in doubt may have come just before the host began to tell `lie`."""
    is_another = lie.state is not State.FETCHED or differs_clearly(lie, held)
    return held.state is State.FETCHED and is_another


def is_part_of(answer: Answer, held: Answer) -> bool:
    """It is the same lie, or the holding page to which that leads."""
    return resembles(answer, held) or answer.url.partition("?")[0] == held.landing


def _change_of_page(known: Answer, answer: Answer) -> Change:
    if answer.not_modified:
        return Change.NONE
    if known.content_hash is None or answer.content_hash is None:
        return Change.NONE if known.media_type == answer.media_type else Change.DRASTIC
    if known.content_hash == answer.content_hash:
        return Change.NONE
    if known.text:
        is_kept = len(known.text_words & answer.text_words) >= _KEPT * len(known.text_words)
    else:
        is_kept = known.title == answer.title and (answer.size or 0) >= _KEPT * (known.size or 0)
    if known.title == answer.title:
        return Change.NONE if is_kept else Change.SUSPECT
    return Change.SUSPECT if is_kept else Change.DRASTIC


def _words(text: str | None) -> frozenset[str]:
    """Dates, counters and request ids are no words."""
    tokens = _TOKEN.findall((text or "")[:_COMPARED_CHARACTERS].lower())
    return frozenset(filter(str.isalpha, tokens))
