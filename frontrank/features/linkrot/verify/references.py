"""What an HTML page refers to, and the ids that others may refer to in it."""

import re
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple
from urllib.parse import unquote

from selectolax.lexbor import LexborHTMLParser, LexborNode

from frontrank.crawler.parse import charsets
from frontrank.crawler.parse.directives import read_refresh
from frontrank.crawler.parse.html import xhtml
from frontrank.crawler.parse.html.links import Resolver, href_of


class Kind(StrEnum):
    LINK = "link"
    IMAGE = "image"
    STYLESHEET = "stylesheet"
    SCRIPT = "script"
    MEDIA = "media"
    FRAGMENT = "fragment"
    ERROR = "error"  # Whatever was referred to answers 5xx, or not at all.


class Reference(NamedTuple):
    kind: Kind
    url: str
    fragment: str = ""  # As written. Empty if it needs no element.


class Page(NamedTuple):
    references: list[Reference]  # Each once.
    ids: frozenset[str] | None  # None if the page sends its readers on, fragment and all.


_ATTRIBUTES = {
    "img": {"src": Kind.IMAGE, "srcset": Kind.IMAGE},
    "input": {"src": Kind.IMAGE},
    "source": {"src": Kind.MEDIA, "srcset": Kind.IMAGE},
    "video": {"src": Kind.MEDIA, "poster": Kind.IMAGE},
    "audio": {"src": Kind.MEDIA},
    "track": {"src": Kind.MEDIA},
    "embed": {"src": Kind.MEDIA},
    "object": {"data": Kind.MEDIA},
    "script": {"src": Kind.SCRIPT},
}
_RELATIONS = {
    "stylesheet": Kind.STYLESHEET,
    "modulepreload": Kind.SCRIPT,
    "icon": Kind.IMAGE,
    "apple-touch-icon": Kind.IMAGE,
    "preload": Kind.MEDIA,
    "manifest": Kind.MEDIA,
}
_NO_DOCUMENT = {"preconnect", "dns-prefetch", "pingback", "profile", "edituri"}
_OTHERS = ",".join([*_ATTRIBUTES, "link[rel][href]", "frame", "iframe"])
# A comma ends a candidate only after its URL, which may hold commas itself (HTML 4.8.4.3.10).
_CANDIDATE = re.compile(r"[\s,]*+(\S*[^\s,])(?:,+|[^,]*+)")


def read_page(url: str, body: bytes, charset: str | None = None, *, xml: bool = False) -> Page:
    encoding = charsets.html_encoding(body, charset, xml=xml)
    source = charsets.decode(body, encoding)
    tree = LexborHTMLParser(xhtml.as_html(source) if xml else source)
    base = tree.css_first("base[href]")
    resolver = Resolver(url, (base.attributes["href"] or "") if base else None, encoding)
    # A script turns a link with a method into a POST, so its GET proves nothing.
    links = tree.css(":is(a,area)[href]:not([data-method],[data-turbo-method])")
    written = dict.fromkeys((Kind.LINK, node.attrs["href"] or "") for node in links)
    written |= dict.fromkeys(pair for node in tree.css(_OTHERS) for pair in _written_in(node))
    if onward := _refresh(tree):
        written[Kind.LINK, onward] = None
    references = {
        Reference(kind, target, _needed_fragment(href) if kind is Kind.LINK else ""): None
        for kind, href in written
        if (target := resolver.without_fragment(href))
    }
    ids = {node.id for node in tree.css("[id]")} | {n.attrs["name"] for n in tree.css("a[name]")}
    return Page(list(references), None if onward else frozenset(filter(None, ids)))


def has_fragment(ids: frozenset[str], fragment: str) -> bool:
    """As written and then decoded (HTML 7.4.6.4), or with the prefix that Git forges add."""
    return fragment in ids or not ids.isdisjoint(
        (name := unquote(fragment), f"user-content-{name}")
    )


def _written_in(node: LexborNode) -> Iterator[tuple[Kind, str]]:
    attributes = node.attributes
    if node.tag in _ATTRIBUTES:
        for name, kind in _ATTRIBUTES[node.tag].items():
            if value := attributes.get(name):
                hrefs = _CANDIDATE.findall(value) if name == "srcset" else [value]
                yield from ((kind, href) for href in hrefs)
    elif href := href_of(node):
        relations = (attributes.get("rel") or "").lower().split()
        if _NO_DOCUMENT.isdisjoint(relations):
            yield next((_RELATIONS[r] for r in relations if r in _RELATIONS), Kind.LINK), href


def _refresh(tree: LexborHTMLParser) -> str | None:
    meta = tree.css_first("meta[http-equiv=refresh i][content]:not(noscript *)")
    refresh = read_refresh(meta.attributes["content"] or "") if meta else None
    return refresh.href if refresh else None


def _needed_fragment(href: str) -> str:
    """The top of a page, a text to find and the route of a script need no element."""
    name = href.partition("#")[2].partition(":~:")[0].rstrip()
    return "" if name.lower() == "top" or name.startswith(("/", "!")) else name
