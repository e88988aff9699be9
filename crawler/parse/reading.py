"""What the readers of pages and of documents hand back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from frontrank.crawler.parse.html.links import Links
from frontrank.storage.records import Content


class Unreadable(Exception):
    """The body is not what it claims to be, or is past a limit. The message says which."""


class Document(NamedTuple):
    title: str
    text: str
    links: list[tuple[str, str]]  # Each href with its anchor text.
    heading: str = ""  # The first, where the format marks headings.


@dataclass(slots=True)
class Reading:
    text: str  # The main content, its white space not yet tidied.
    links: Links
    main_links: list[str]
    content: Content = field(default_factory=Content)  # Whatever else only this reader knows.
    redirect_to: str | None = None
    has_password_field: bool = False
    signed_out: bool = False
