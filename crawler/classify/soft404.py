"""What a host answers in place of a page, when it does not say so by its status.

After Bar-Yossef, Broder, Kumar and Tomkins, "Sic transit gloria telae" (2004): ask for a URL that
cannot exist, and take whatever gets the same answer for missing too.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus, urlsplit

from frontrank.crawler.parse.jobs import Parsed
from frontrank.storage.records import Obstacle

_WORD = re.compile(r"\w+")
_HOME = re.compile(r"/(?:(?:index|default|home)(?:\.\w+|/)?)?", re.IGNORECASE)
_APPLICATION = re.compile(r"[^#]*#!?/?")
_SPARE_WORDS = 2  # For a date, whose month and weekday change during a crawl.
_SPARE_CHARACTERS = 100


class Look(NamedTuple):
    """A page without what changes with each request: numbers, ids and the URL that was asked."""

    words: frozenset[str]
    asked: frozenset[str]

    @classmethod
    def of(cls, url: str, parsed: Parsed) -> "Look":
        assert parsed.content is not None
        title, text, links = parsed.content.title, parsed.content.text, parsed.content.links
        words = _words(f"{title or ''} {text or parsed.excerpt}")
        own_name = _last_segment(url)
        names = (_last_segment(link) for link in links if "?" not in link)
        # Only the names of links, since relative ones resolve differently in each directory.
        words |= {f"/{name}" for name in names if f"/{name}/" not in url and name != own_name}
        return cls(frozenset(words), frozenset(_words(unquote_plus(url))))


@dataclass(frozen=True)
class Soft404Page:
    """What two answers had in common, and how much they differed."""

    steady: frozenset[str]
    spare_words: int
    text_length: int
    spare_characters: int
    text_hash: int | None  # If the text was the very same.

    @classmethod
    def learn(cls, samples: list[tuple[str, Parsed]]) -> "Soft404Page | None":
        """None if the pages have too little in common to be known again."""
        first, second = (look.words - look.asked for look in (Look.of(*s) for s in samples))
        lengths = [parsed.text_length for _, parsed in samples]
        hashes = {parsed.text_hash for _, parsed in samples}
        steady, noise = first & second, len(first ^ second)
        # An application's empty shell is the same for real pages, so it tells nothing.
        if not min(lengths) or noise >= len(steady) or _is_shell(samples[0][1]):
            return None
        return cls(
            steady,
            spare_words=noise + min(_SPARE_WORDS, len(steady) // 10),
            text_length=lengths[0],
            spare_characters=_SPARE_CHARACTERS + 2 * (max(lengths) - min(lengths)),
            text_hash=hashes.pop() if len(hashes) == 1 else None,
        )

    def matches(self, url: str, parsed: Parsed) -> bool:
        if abs(parsed.text_length - self.text_length) > self.spare_characters + 3 * len(url):
            return False
        only_start_is_known = parsed.content is not None and parsed.content.text is None
        if only_start_is_known and self.text_hash not in (None, parsed.text_hash):
            return False
        look = Look.of(url, parsed)
        lacking, extra = self.steady - look.words, look.words - self.steady - look.asked
        lacking -= {
            f"/{unquote(name)}" for name in without_query(url).split("/")
        }  # Links to itself.
        # A word may give way to another, but a page that only lacks some says something else.
        return len(lacking) <= min(len(extra), _SPARE_WORDS) and len(extra) <= self.spare_words


@dataclass(frozen=True)
class Soft404Signature:
    page: Soft404Page | None = None
    landings: frozenset[str] = frozenset()  # Where it redirects to, without the query.
    homes: frozenset[str] = frozenset()  # The real home page, under each URL that we know.

    def is_page(self, url: str, parsed: Parsed) -> bool:
        return self.page is not None and not self._is_home(url) and self.page.matches(url, parsed)

    def is_redirect(self, url: str, target: str) -> bool:
        landing = without_query(target)
        if landing not in self.landings or self._is_home(url):
            return False
        # /wiki leads to /wiki/Main_Page, and /Main_page too, because they are that page.
        source = without_query(url).lower().rstrip("/")
        return not f"{landing.lower()}/".startswith(f"{source}/")

    def _is_home(self, url: str) -> bool:
        parts = urlsplit(url)
        path = "/" + parts.fragment.lstrip("!/") if parts.fragment else parts.path
        return url in self.homes or (not parts.query and bool(_HOME.fullmatch(path)))


def application_of(url: str) -> str | None:
    """What all the routes of a script-built application begin with, if the URL is one."""
    found = _APPLICATION.match(url) if "#" in url else None
    return found[0] if found else None


def _is_shell(parsed: Parsed) -> bool:
    return parsed.content is not None and parsed.content.obstacle is Obstacle.SHELL


def without_query(url: str) -> str:
    return url.partition("?")[0].partition(";")[0]


def _words(text: str) -> set[str]:
    return {word for word in _WORD.findall(text.lower()) if word.isalpha()}


def _last_segment(url: str) -> str:
    return unquote(without_query(url).rstrip("/").rpartition("/")[2])
