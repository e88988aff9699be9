"""What the readers of pages and of documents hand back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from frontrank.crawler.parse.html.links import PageLinks
from frontrank.crawler.parse.html.marking import MarkedText
from frontrank.storage.records import Content


class Unreadable(Exception):
    """The body is not what it claims to be, or is past a limit. The message says which."""


class ConvertedDocument(NamedTuple):
    """A document as HTML, so that it is split into blocks in the same way as a page."""

    title: str
    html: str  # In the form that `marking.mark` takes.
    links: list[tuple[str, str]]  # Each href with its anchor text.
    heading: str = ""  # The first, where the format marks headings.


@dataclass(slots=True)
class Reading:
    """What one reader found. `dispatch.parse` derives the rest in the same way for all."""

    main: MarkedText
    links: PageLinks
    content: Content
    base: str  # What the targets of `main` are relative to.
    content_links: set[str] = field(default_factory=set)  # Those that stand in `main`.
    meta: dict[str, str] = field(default_factory=dict)
    redirect_to: str | None = None
    has_password_field: bool = False
    signed_out: bool = False
