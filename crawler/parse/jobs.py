"""What goes to the parser, and what comes back."""

from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from zlib import crc32

from frontrank.storage.records import Content

# Raise it when the parser or a preset reads pages differently. Each is then fetched whole once.
PARSER_VERSION = 2


class Unreadable(Exception):
    """The body is not what it claims to be, or is past a limit. The message says which."""


class ParseOptions(NamedTuple):
    """How to read a page. `Policy.parse_options` chooses them for a URL."""

    keep_text: bool = True
    main: str | None = None  # CSS selectors, as in `[content]`.
    ignore: str | None = None
    noindex: bool = False
    follow: bool = False  # Ignore nofollow, for links in scope.
    scope: Container[str] | None = None  # None holds every URL.
    platform: str | None = None  # The preset that the host is known to need.
    recognise: bool = True
    routes: bool = False  # The page is rendered, so that its links to #/routes lead to pages.
    images: bool = False
    fragments: bool = False
    documents: bool = False  # Documents are read at all.
    max_links: int = 50_000
    max_characters: int = 4_000_000
    max_unpacked_bytes: int = 64 * 1024 * 1024

    @lru_cache(maxsize=256)  # noqa: B019 (a crawl has a few sets of options, for all its life)
    def fingerprint(self) -> int:
        """Return a number that changes whenever the same bytes might be read differently."""
        return crc32(repr((PARSER_VERSION, *self._replace(scope=None))).encode())


class ParseJob(NamedTuple):
    url: str
    body: bytes  # With its content codings undone.
    media_type: str = "text/html"  # In lower case, without parameters.
    charset: str | None = None  # The label in Content-Type, as sent.
    options: ParseOptions = ParseOptions()
    robots_tags: tuple[str, ...] = ()  # Each X-Robots-Tag line.
    refresh: str | None = None  # The Refresh header.
    link_header: str | None = None  # The Link lines, joined by commas.


@dataclass(slots=True)
class Parsed:
    """The result of parsing a page. Without `content` it was unreadable, and `problem` says why."""

    content: Content | None
    problem: str | None = None  # With content: a limit cut the links or the text short.
    redirect_to: str | None = None  # A prompt refresh to another URL. It is among the links too.
    has_password_field: bool = False  # Anywhere on the page, be it only a box in the menu.
    signed_out: bool = False  # The platform's own "login required" or sign-in page.
    # To compare a page with what its host answers for a missing URL:
    text_hash: int = 0  # Of the main text alone.
    text_length: int = 0
    excerpt: str = ""  # The start of the main text.
