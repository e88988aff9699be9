"""Soft 404s: responses for missing pages whose status does not say so.

After Bar-Yossef, Broder, Kumar and Tomkins, "Sic transit gloria telae" (2004): request a URL that
cannot exist, and take any page that gets the same response to be missing too.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote, unquote_plus, urlsplit

from frontrank.crawler.parse.jobs import Parsed
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import Obstacle, Visit

_WORD = re.compile(r"\w+")
_HOME = re.compile(r"/(?:(?:index|default|home)(?:\.\w+|/)?)?", re.IGNORECASE)
_APPLICATION = re.compile(r"[^#]*#!?/?")
_EXTENSION = re.compile(r"\.[a-z]{2,6}$", re.IGNORECASE)
_SPARE_WORDS = 2  # For a date, whose month and weekday change during a crawl.
_SPARE_CHARACTERS = 100


class UrlKind(NamedTuple):
    """URLs that one program serves, and that may have their own response for a missing page."""

    prefix: str  # A host's root, a folder below it, or the start of an application's routes.
    extension: str = ""  # Such as ".aspx". Empty stands for any.

    @classmethod
    def narrowest(cls, url: str) -> "UrlKind":
        """Return the kind with the URL's top folder and its extension."""
        origin = origin_of(url)
        segments = without_query(url)[len(origin) + 1 :].split("/")
        extension = _EXTENSION.search(segments[-1])
        folder = f"{segments[0]}/" if len(segments) > 1 else ""
        return cls(f"{origin}/{folder}", extension[0].lower() if extension else "")

    def covers(self, url: str) -> bool:
        if "#" in url or "#" in self.prefix:
            return application_of(url) == self.prefix
        return url.startswith(self.prefix) and without_query(url).lower().endswith(self.extension)


@dataclass(frozen=True)
class Soft404Page:
    """What two responses had in common, and how much they differed."""

    common_words: frozenset[str]
    spare_words: int
    text_length: int
    spare_characters: int
    text_hash: int | None  # If the text was the very same.

    @classmethod
    def learn(cls, samples: list[tuple[str, Parsed]]) -> "Soft404Page | None":
        """Compare two pages. Return None if they have too little in common to be recognised."""
        first, second = (
            _page_words(url, page) - _words(unquote_plus(url)) for url, page in samples
        )
        lengths = [parsed.text_length for _, parsed in samples]
        hashes = {parsed.text_hash for _, parsed in samples}
        common_words, noise = first & second, len(first ^ second)
        # An application's empty shell is the same for real pages, so it tells nothing.
        is_shell = (content := samples[0][1].content) and content.obstacle is Obstacle.SHELL
        if not min(lengths) or noise >= len(common_words) or is_shell:
            return None
        return cls(
            frozenset(common_words),
            spare_words=noise + min(_SPARE_WORDS, len(common_words) // 10),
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
        words = _page_words(url, parsed)
        extra = words - self.common_words - _words(unquote_plus(url))  # It may repeat its URL.
        links_to_itself = {f"/{unquote(name)}" for name in without_query(url).split("/")}
        lacking = self.common_words - words - links_to_itself
        # A word may give way to another, but a page that only lacks some says something else.
        return len(lacking) <= min(len(extra), _SPARE_WORDS) and len(extra) <= self.spare_words


@dataclass(frozen=True)
class Soft404Signature:
    """A page or a redirect by which a site says "missing" or "signed out"."""

    page: Soft404Page | None = None
    landings: frozenset[str] = frozenset()  # Where it redirects to, without the query.
    homes: frozenset[str] = frozenset()  # The real home page, under each URL that we know.
    folder: str = ""  # Where it was learned, without the final slash. That has a home page too.

    def matches(self, visit: Visit, parsed: Parsed | None) -> bool:
        if visit.redirect_to:
            return self.is_redirect(visit.url, visit.redirect_to)
        return bool(parsed and visit.content and self.is_page(visit.url, parsed))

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
        is_index = _HOME.fullmatch(path) or _HOME.fullmatch(url.removeprefix(self.folder))
        return url in self.homes or (not parts.query and bool(is_index))


def application_of(url: str) -> str | None:
    """Return the start of a script-built application's routes, if the URL is such a route."""
    found = _APPLICATION.match(url) if "#" in url else None
    return found[0] if found else None


def _page_words(url: str, parsed: Parsed) -> set[str]:
    """Return a page's words, without numbers and ids, and the names of its links."""
    content = parsed.content
    assert content is not None
    words = _words(f"{content.title or ''} {content.text or parsed.excerpt}")
    # Only the names, since relative links resolve differently in each directory.
    names = {_last_segment(link) for link in content.links if "?" not in link}
    return words | {f"/{name}" for name in names - {_last_segment(url)} if f"/{name}/" not in url}


def without_query(url: str) -> str:
    return url.partition("?")[0].partition(";")[0]


def _words(text: str) -> set[str]:
    return {word for word in _WORD.findall(text.lower()) if word.isalpha()}


def _last_segment(url: str) -> str:
    return unquote(without_query(url).rstrip("/").rpartition("/")[2])
