"""The plain records that pass between the crawler and the store."""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag, StrEnum
from typing import NamedTuple

from frontrank.storage.content.blocks import Body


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


class Cause(IntEnum):
    """Why a URL is in its state, where the program must know. `reason` is the wording."""

    RULES = 1  # A rule holds it back.
    TRAP = 2
    REWRITTEN = 3
    REDIRECT_LOOP = 4
    REDIRECT_LIMIT = 5
    ORPHANED = 6
    FORGOTTEN = 7
    COPY = 8


WORKING = frozenset({State.FETCHED, State.DUPLICATE})
BROKEN = frozenset({State.DEAD, State.FORBIDDEN})
HELD_BACK = frozenset({State.EXTERNAL, State.ROBOTS, State.SKIPPED})
WITH_LINKS = frozenset({State.FETCHED, State.FAILED})  # A failing page's last good ones count.
ASKED_FOR = 0.0  # As `due_at`: before all else.


class Dropped(IntEnum):
    """Why a URL is out of the graph, so that links to it do not count."""

    NO = 0
    BY_RULE = 1
    AS_ORPHAN = 2
    FORGOTTEN = 3


class Entry(IntEnum):
    """Bits that say how a URL is known, other than by a link."""

    SEED = 1
    SITEMAP = 2
    ADDED = 4
    PRESET = 8
    IMAGE = 16  # Fetched only to see if it is there, so it starts no rank.
    LOG = 32  # An access log shows that people visit it.
    HINT = 64  # A feed or a list of changes announced it as new, and it is still a page.


class HrefForm(IntFlag):
    """How a link is written: the bits of `out_links.href_forms`."""

    RELATIVE = 1
    FROM_ROOT = 2
    WITH_HOST = 4


@dataclass(slots=True)
class UrlRow:
    """The columns are explained in the schema."""

    id: int
    url: str
    host_id: int
    found_on: int | None
    found_at: float
    state: State
    reason: str | None = None
    dropped: int = 0
    entry: int = 0
    hops: int = 0
    http_status: int | None = None
    target_id: int | None = None
    attempts: int = 0
    doubted: int = 0
    first_visited_at: float | None = None
    visited_at: float | None = None
    worked_at: float | None = None
    broken_at: float | None = None
    mended_at: float | None = None
    orphaned_at: float | None = None
    due_at: float | None = None
    cause: int | None = None
    hinted: int = 0
    seq: int | None = None

    @property
    def counts_as_working(self) -> bool:
        """Also while it is failing, if it worked before, so that a bad minute moves no rank."""
        return self.state in WORKING or (self.state in WITH_LINKS and self.worked_at is not None)


class Admission(NamedTuple):
    """Whether a URL may be requested: `state` is QUEUED, EXTERNAL, ROBOTS or SKIPPED."""

    state: State
    reason: str | None = None
    dropped: bool = False  # Links to it do not count, as with a sign-out link.
    cause: Cause = Cause.RULES
    checked: bool = False  # It is out of scope, but is requested to see if links to it work.

    @property
    def may_request(self) -> bool:
        return self.state is State.QUEUED or self.checked


class Obstacle(StrEnum):
    """What keeps a crawl from getting past a page that works."""

    SHELL = "shell"  # Scripts would build its content.
    NOFOLLOW = "nofollow"  # Most of its links are marked so.


@dataclass(slots=True)
class Content:
    """What the body of a working page held. All URLs are absolute and normalised."""

    title: str | None = None
    links: list[str] = field(default_factory=list)  # In page order, each once, no nofollow.
    anchors: list[str] = field(default_factory=list)  # One for each link; no line breaks.
    in_content: bytes | None = None  # For each link, 1 if it stands in the main content.
    href_forms: bytes | None = None  # For each link, how it is written: see the schema.
    text: str | None = None  # The main content, a block to a line; None if it is not to be kept.
    markup: bytes | None = None  # The structure of exactly that text: see content.blocks.
    language: str | None = None  # An ISO 639 code.
    reader: int | None = None  # The fingerprint of the parser and the options that read it.
    body_hash: int | None = None  # Copies of a page share it. Signed, 64 bits.
    content_hash: int | None = None  # Of the title and main content, to detect change. Likewise.
    canonical: str | None = None
    noindex: bool = False
    platform: str | None = None  # The preset that the page gave away.
    entry_points: list[str] = field(default_factory=list)  # To fetch, though they are no links.
    wanted: list[str] = field(default_factory=list)  # Wiki pages that it asks for, not yet written.
    words: str | None = None  # To learn URL rules: its distinct words.
    sentences: list[int] | None = None  # To learn URL rules: see parse.fingerprints.
    feeds: list[str] = field(default_factory=list)  # The RSS and Atom feeds that its head names.
    nofollow: list[str] = field(default_factory=list)  # In scope, but not to be followed.
    obstacle: Obstacle | None = None
    shown_as: State | None = None  # DEAD or FORBIDDEN, if its platform's markup says so.
    # The next three are filled only on request, for `health`.
    images: list[str] = field(default_factory=list)
    fragment_links: list[str] = field(default_factory=list)  # Whole URLs, with their #fragment.
    fragment_ids: list[str] = field(default_factory=list)

    @property
    def body(self) -> Body | None:
        return None if self.text is None else Body(self.text, self.markup)


@dataclass(slots=True)
class Visit:
    """The outcome of requesting one URL once. A redirect is an outcome; it is not followed."""

    url: str
    state: State  # FETCHED, REDIRECT, DEAD, FORBIDDEN, LOGIN, FAILED, SKIPPED or EXTERNAL.
    at: float  # Unix time.
    http_status: int | None = None
    reason: str | None = None  # One line for people. It never holds a secret.
    seconds: float = 0.0  # Until the response's headers came.
    redirect_to: str | None = None
    retry_after: float | None = None  # Seconds, if the server said.
    throttled: bool = False  # The server asked us to slow down.
    lasting: bool = False  # A failure that a quick retry cannot fix, such as a limit.
    not_modified: bool = False  # FETCHED, and what is stored still holds.
    signed_in: bool = False  # The request carried a credential or a session.
    media_type: str | None = None
    size: int | None = None
    etag: str | None = None
    last_modified: str | None = None
    robots: str | None = None  # "noindex", "nofollow" or both, if X-Robots-Tag says so.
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
    is_feed: bool = False  # It is RSS or Atom.
    is_html: bool = False  # It is no sitemap, but a page.
    etag: str | None = None
    last_modified: str | None = None


@dataclass(slots=True)
class HostRow:
    id: int
    origin: str
    name: str
    robots: str | None
    robots_at: float | None
    platform: str | None
    paused: int
    phase: str
    trouble: str | None
    trouble_at: float | None
    downtime: float
    probed_at: float | None
