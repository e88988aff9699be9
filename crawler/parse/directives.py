"""What a page tells its readers, in headers or meta elements: robots, Refresh and Link."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from frontrank.crawler.agent import TOKEN

_WITH_A_VALUE = {"unavailable_after", "max-snippet", "max-image-preview", "max-video-preview"}
_ADDRESSEE = re.compile(r"\s*([a-z*][a-z0-9_.-]*)\s*:(.*)", re.DOTALL)
_SPACE = "[ \t\n\f\r]*+"
_REFRESH = re.compile(
    rf"{_SPACE}(?=[0-9.])([0-9]*+)[0-9.]*+(?:$|(?=[;, \t\n\f\r]){_SPACE}[;,]?{_SPACE}"
    rf"(?:url{_SPACE}={_SPACE})?(.*))",
    re.IGNORECASE | re.DOTALL,
)
_LINK = re.compile(r'<([^<>]*)>((?:"[^"]*"|[^,"<])*+)')
_REL = re.compile(r';\s*rel\s*=\s*(?:"([^"]*)"|([^;\s]*))', re.IGNORECASE)


class Refresh(NamedTuple):
    seconds: int
    href: str  # Empty if the page only reloads itself.


def robots_words(values: Iterable[str]) -> set[str]:
    """Return the directives meant for us. After "otherbot:", the rest of a line is not."""
    words: set[str] = set()
    for value in values:
        ours = True
        for part in value.lower().split(","):
            addressed = _ADDRESSEE.match(part)
            if addressed and addressed[1] in _WITH_A_VALUE:
                continue  # "max-image-preview: none" is not "none".
            if addressed:
                ours, part = addressed[1] in (TOKEN, "*", "robots"), addressed[2]
            if ours and ":" not in part:
                words.update(part.replace(";", " ").split())
    return words | {"noindex", "nofollow"} if "none" in words else words


def read_refresh(value: str) -> Refresh | None:
    """Follow the shared declarative refresh steps (HTML 4.2.5.3)."""
    found = _REFRESH.match(value)
    if found is None:
        return None
    href = found[2] or ""
    if href.startswith(("'", '"')):
        href = href[1:].partition(href[0])[0]
    return Refresh(int(found[1].lstrip("0")[:9] or 0), href)


def canonical_in_header(header: str) -> str | None:
    for href, parameters in _LINK.findall(header):
        rel = _REL.search(parameters)
        if rel and "canonical" in "".join(rel.groups("")).lower().split():
            return str(href)
    return None
