"""What an HTML page refers to, and the ids in it. Both `verify` and `health` go by this."""

import re
from collections.abc import Container, Iterator
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import unquote

from turbohtml import Document, Element

from frontrank.crawler.parse.html.links import Resolver, href_of


class RefKind(StrEnum):
    LINK = "link"
    IMAGE = "image"
    STYLESHEET = "stylesheet"
    SCRIPT = "script"
    MEDIA = "media"
    FRAGMENT = "fragment"
    ERROR = "error"  # Whatever was referred to answers 5xx, or not at all.


class Reference(NamedTuple):
    kind: RefKind
    href: str  # As written.
    url: str | None  # Without the fragment. None if the href is no web URL.
    fragment: str  # As written. Empty if it needs no element.


MISSING_FRAGMENT = "no element has that id"
_ATTRIBUTES = {
    "img": {"src": RefKind.IMAGE, "srcset": RefKind.IMAGE},
    "input": {"src": RefKind.IMAGE},
    "source": {"src": RefKind.MEDIA, "srcset": RefKind.IMAGE},
    "video": {"src": RefKind.MEDIA, "poster": RefKind.IMAGE},
    "audio": {"src": RefKind.MEDIA},
    "track": {"src": RefKind.MEDIA},
    "embed": {"src": RefKind.MEDIA},
    "object": {"data": RefKind.MEDIA},
    "script": {"src": RefKind.SCRIPT},
}
_RELATIONS = {
    "stylesheet": RefKind.STYLESHEET,
    "modulepreload": RefKind.SCRIPT,
    "icon": RefKind.IMAGE,
    "apple-touch-icon": RefKind.IMAGE,
    "preload": RefKind.MEDIA,
    "manifest": RefKind.MEDIA,
}
_NO_DOCUMENT = {"preconnect", "dns-prefetch", "pingback", "profile", "edituri"}
_OTHERS = ",".join([*_ATTRIBUTES, "link[rel][href]", "frame", "iframe"])
# A comma ends a candidate only after its URL, which may hold commas itself (HTML 4.8.4.3.10).
_CANDIDATE = re.compile(r"[\s,]*+(\S*[^\s,])(?:,+|[^,]*+)")


def references_in(tree: Document, resolver: Resolver) -> list[Reference]:
    """Return each link, image, style sheet, script and media file of a page once."""
    # A script turns a link with a method into a POST, so its GET proves nothing.
    links = tree.select(":is(a,area)[href]:not([data-method],[data-turbo-method])")
    written = dict.fromkeys((RefKind.LINK, node.attr("href") or "") for node in links)
    written |= dict.fromkeys(pair for node in tree.select(_OTHERS) for pair in _written_in(node))
    return [
        Reference(kind, href, resolver.without_fragment(href), _needed_fragment(kind, href))
        for kind, href in written
    ]


def image_urls(references: list[Reference]) -> list[str]:
    return list(dict.fromkeys(r.url for r in references if r.url and r.kind is RefKind.IMAGE))


def fragment_links(references: list[Reference], pages: Container[str | None]) -> list[str]:
    """Return the whole URLs of the links that name an element of one of these pages."""
    links = (f"{r.url}#{r.fragment}" for r in references if r.fragment and r.url in pages)
    return list(dict.fromkeys(links))


def fragment_ids(tree: Document) -> list[str]:
    """Return the names that a link's fragment may refer to."""
    names = [node.attr("id") for node in tree.select("[id]")]
    names += [node.attr("name") for node in tree.select("a[name]")]
    return list(dict.fromkeys(filter(None, names)))


def has_fragment(ids: frozenset[str], fragment: str) -> bool:
    """Look for it as written, then decoded (HTML 7.4.6.4), then with the prefix of Git forges."""
    name = unquote(fragment)
    return not ids.isdisjoint((fragment, name, f"user-content-{name}"))


def _written_in(node: Element) -> Iterator[tuple[RefKind, str]]:
    if node.tag in _ATTRIBUTES:
        for name, kind in _ATTRIBUTES[node.tag].items():
            if value := node.attr(name):
                hrefs = _CANDIDATE.findall(value) if name == "srcset" else [value]
                yield from ((kind, href) for href in hrefs)
    elif href := href_of(node):
        relations = (node.attr("rel") or "").lower().split()
        if _NO_DOCUMENT.isdisjoint(relations):
            yield next((_RELATIONS[r] for r in relations if r in _RELATIONS), RefKind.LINK), href


def _needed_fragment(kind: RefKind, href: str) -> str:
    """Return a link's fragment, unless it is the top, a text to find or the route of a script."""
    name = href.partition("#")[2].partition(":~:")[0].rstrip()
    needs_element = (
        kind is RefKind.LINK and name.lower() != "top" and not name.startswith(("/", "!"))
    )
    return name if needs_element else ""
