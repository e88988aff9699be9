"""The plain records that pass between the crawler and the store."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    """What a URL is, as far as the crawl knows."""

    QUEUED = "queued"
    FETCHED = "fetched"
    REDIRECT = "redirect"
    DUPLICATE = "duplicate"
    DEAD = "dead"
    FORBIDDEN = "forbidden"
    LOGIN = "login"
    FAILED = "failed"
    ROBOTS = "robots"
    EXTERNAL = "external"
    SKIPPED = "skipped"


class Admission(NamedTuple):
    """Whether a URL may be requested: `state` is QUEUED, EXTERNAL, ROBOTS or SKIPPED."""

    state: State
    reason: str | None = None
    dropped: bool = False  # Links to it do not count, as with a sign-out link.


@dataclass(slots=True)
class Content:
    """What the body of a working page held. All URLs are absolute and normalised."""

    title: str | None = None
    links: list[str] = field(default_factory=list)  # In page order, each once, no nofollow.
    anchors: list[str] = field(default_factory=list)  # One for each link; no line breaks.
    text: str | None = None  # The main content; None if it is not to be kept.
    body_hash: int | None = None  # Of the bytes, to find exact duplicates. Signed, 64 bits.
    content_hash: int | None = None  # Of the title and main content, to detect change. Likewise.
    canonical: str | None = None
    noindex: bool = False
    platform: str | None = None  # The preset that the page gave away.
    entry_points: list[str] = field(default_factory=list)  # To fetch, though they are no links.
    wanted: list[str] = field(default_factory=list)  # Wiki pages that it asks for, not yet written.
    words: str | None = None  # For the trap guard: its distinct words, if the title is not new.
    # The next three are filled only on request, for `health`.
    images: list[str] = field(default_factory=list)
    fragment_links: list[str] = field(default_factory=list)  # Whole URLs, with their #fragment.
    fragment_ids: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Visit:
    """The outcome of asking for one URL once. A redirect is an outcome; it is not followed."""

    url: str
    state: State  # FETCHED, REDIRECT, DEAD, FORBIDDEN, LOGIN, FAILED, SKIPPED or EXTERNAL.
    at: float  # Unix time.
    http_status: int | None = None
    reason: str | None = None  # One line for people. It never holds a secret.
    seconds: float = 0.0  # Until the head of the answer came.
    redirect_to: str | None = None
    retry_after: float | None = None  # Seconds, if the server said.
    throttled: bool = False  # The server asked us to slow down.
    lasting: bool = False  # A failure that a quick retry cannot mend, such as a limit.
    not_modified: bool = False  # FETCHED, and what is stored still holds.
    media_type: str | None = None
    size: int | None = None
    etag: str | None = None
    last_modified: str | None = None
    content: Content | None = None  # Only with FETCHED, and only if the body was parsed.


class RobotsFile(NamedTuple):
    """A host's robots.txt as fetched. With `problem` set it was unreachable: crawl nothing."""

    text: str
    fetched_at: float
    problem: str | None = None


class SitemapEntry(NamedTuple):
    url: str
    modified_at: float | None = None


class Sitemap(NamedTuple):
    """One sitemap as read. What could be read before a `problem` still counts."""

    pages: list[SitemapEntry]
    sitemaps: list[str]
    problem: str | None = None
    temporary: bool = False  # The problem may pass: a time-out, say, and not a 404.
