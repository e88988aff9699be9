"""What the readers of pages and of documents hand back."""

import re
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import NamedTuple

import pcre2

from frontrank.common import tokens
from frontrank.crawler.parse.html.links import PageLinks
from frontrank.crawler.parse.html.marking import MarkedText
from frontrank.storage.records import Content

# A script in place of an address, and the value of a session's id.
_FOR_ONE_SESSION = pcre2.compile(
    r"(?im)^ *javascript:[^\n\t]*|(?:sess(?:ion)?id[a-z]*|cfid|cftoken)=\K[^&;/?#\n\t]*"
    r"|[?&;](?:s|\w*sid|\w*sess\w*)=\K[\w-]{16,}"
)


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

    def hide_secrets(self) -> None:
        """Mask the keys in the addresses wherever the text shows them.

        The policy masks the links themselves.
        """
        content, anchors, (source, targets) = self.content, self.links.anchors, self.main
        noted = [content.wanted, content.nofollow, content.images, content.fragment_links]
        addresses = chain(anchors, *noted, targets.split("\n") if "=" in targets else [])
        if secrets := tokens.secrets_in("\n".join([url for url in addresses if "=" in url])):
            pattern = re.compile("|".join(map(re.escape, sorted(secrets, key=len, reverse=True))))
            hide = partial(pattern.sub, tokens.MASK)
            source, targets = hide(source.decode()).encode(), hide(targets)
            anchors.update({url: hide(text) for url, text in anchors.items()})
            self.meta = {name: hide(value) for name, value in self.meta.items()}
            for each in noted:
                each[:] = map(tokens.masked, each)
        if "=" in targets or "script:" in targets:
            targets = _FOR_ONE_SESSION.sub("", targets)
        self.main = MarkedText(source, targets)
