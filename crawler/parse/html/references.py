"""What an HTML page refers to, and the ids in it. Both `verify` and `health` go by this."""

from collections.abc import Container
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import unquote

from turbohtml import Document, Element

from frontrank.crawler.parse.html.links import Resolver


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
_KINDS = {  # By tag and attribute.
    **{(tag, "href"): RefKind.LINK for tag in ("a", "area", "link")},
    **{(tag, "src"): RefKind.LINK for tag in ("frame", "iframe")},
    **{(tag, "src"): RefKind.IMAGE for tag in ("img", "input")},
    **{(tag, "srcset"): RefKind.IMAGE for tag in ("img", "source")},
    **{(tag, "src"): RefKind.MEDIA for tag in ("source", "video", "audio", "track", "embed")},
    ("video", "poster"): RefKind.IMAGE,
    ("object", "data"): RefKind.MEDIA,
    ("script", "src"): RefKind.SCRIPT,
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
# A script turns a link with a method into a POST, so its GET proves nothing.
_NEVER_REQUESTED = "[data-method],[data-turbo-method],iframe[srcdoc],link:not([rel])"


def references_in(tree: Document, resolver: Resolver) -> list[Reference]:
    """Return each link, image, style sheet, script and media file of a page once."""
    written = dict.fromkeys((_kind_of(node, name), href) for node, name, href in tree.links())
    return [
        Reference(kind, href, resolver.without_fragment(href), _needed_fragment(kind, href))
        for kind, href in written
        if kind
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


def _kind_of(node: Element, attribute: str | None) -> RefKind | None:
    kind = _KINDS.get((node.tag, attribute or ""))
    if kind is not RefKind.LINK:
        return kind
    relations = (node.attr("rel") or "").lower().split() if node.tag == "link" else []
    if node.matches(_NEVER_REQUESTED) or not _NO_DOCUMENT.isdisjoint(relations):
        return None
    return next((_RELATIONS[each] for each in relations if each in _RELATIONS), kind)


def _needed_fragment(kind: RefKind, href: str) -> str:
    """Return a link's fragment, unless it is the top, a text to find or the route of a script."""
    name = href.partition("#")[2].partition(":~:")[0].rstrip()
    needs_element = (
        kind is RefKind.LINK and name.lower() != "top" and not name.startswith(("/", "!"))
    )
    return name if needs_element else ""
