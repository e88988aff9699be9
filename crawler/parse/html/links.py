"""From the hrefs of a page to its links."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import unquote

from ada_url import join_url
from selectolax.lexbor import LexborNode

from frontrank.crawler.parse.charsets import UTF8, encode_query
from frontrank.crawler.parse.html.markup import as_written
from frontrank.crawler.parse.jobs import ParseOptions
from frontrank.crawler.urls import origin_of, resolve, route_in

_METHODS = ("data-method", "data-turbo-method", "data-ajax-method")
# A link that asks "Are you sure?", or that a script sends by another method than GET.
_ACTS = frozenset(
    {
        "data-confirm",
        "data-turbo-confirm",
        "hx-confirm",
        "hx-post",
        "hx-put",
        "hx-patch",
        "hx-delete",
    }
)
_MARKS = _ACTS | {"rel", "onclick", *_METHODS}
# The classes by which wikis mark a link to a page that is not written yet.
_RED = {
    "wikilink2",
    "createlink",
    "wikicreatelink",
    "nonexistent",
    "twikiNewLink",
    "foswikiNewLink",
}
_RED_IN_A_WIKI = {"new", "missing", "absent"}
_WAY_TO_THE_EDITOR = re.compile(r"[?&](?:parent|topicparent|action|do|fromPageId)=[^&]*(?=&|$)")
_LONGEST_ANCHOR = 200
_MAX_CACHED = 100_000
_LONGEST_CACHED = 300
# Such an href needs only to be appended to a folder, once any "../" before it are dealt with.
_SIMPLE = re.compile(r"((?:\.\./)*+)((?:[\w-][\w.-]*+/)*+(?:[\w-][\w.-]*+)?)", re.ASCII)
_ABSOLUTE = re.compile(r"https?://[^/\\\s]")
_resolved: dict[str, str] = {}


class Resolver:
    """Resolves the hrefs of one page."""

    def __init__(self, url: str, base_href: str | None = None, encoding: str = UTF8) -> None:
        self._encoding = encoding
        url = url.partition("#")[0]
        self.base = url if base_href is None else _base_url(url, encode_query(base_href, encoding))
        self._folders: list[str] = []  # The base's folder, its parent, and so on to the root.
        if base := url if base_href is None else resolve(url, self.base):
            self.base, self._origin = base, origin_of(base)
            path = base.partition("?")[0]
            while len(path := path.rpartition("/")[0]) >= len(self._origin):
                self._folders.append(path + "/")

    def __call__(self, href: str) -> str | None:
        folders = self._folders
        if folders and 0 < len(href) < _LONGEST_CACHED and (simple := _as_simple(href)):
            ups, path = simple
            return folders[ups if ups < len(folders) else -1] + path
        if "\f" in href:
            href = as_written(href)
        if not href.isascii():
            return resolve(self.base, encode_query(href, self._encoding))
        if not folders:
            return resolve(self.base, href)
        if not href:
            return self.base
        if _ABSOLUTE.match(href):
            key = href
        elif href[0] == "/":
            key = f"{self._origin} {href}"
        else:
            return resolve(self.base, href)
        url = _resolved.get(key)
        if url is None and (url := resolve(self.base, href)) and len(key) < _LONGEST_CACHED:
            if len(_resolved) >= _MAX_CACHED:
                _resolved.clear()
            _resolved[key] = url
        return url

    def without_fragment(self, href: str) -> str | None:
        return self(cut_fragment(href))

    def hrefs(self, nodes: list[LexborNode]) -> list[str]:
        hrefs = filter(None, (node.attributes.get("href") for node in nodes))
        return list(dict.fromkeys(filter(None, map(self, hrefs))))


@lru_cache(maxsize=20_000)
def _as_simple(href: str) -> tuple[int, str] | None:
    """Return how many folders a simple href goes up, and the path from there."""
    simple = _SIMPLE.fullmatch(href)
    return simple and (simple.end(1) // 3, simple[2])


class PageLinks:
    """The links of a page in order, each once, with the first anchor text that says anything."""

    def __init__(self, url: str, options: ParseOptions, *, nofollow: bool) -> None:
        self.anchors: dict[str, str] = {}
        self.by_href: dict[str, str] = {}  # Without the fragment, unless that is a route.
        self.too_many = False
        self.unfollowed: set[str] = set()  # Marked nofollow.
        self.wanted: dict[str, None] = {}  # To ask for one may open the wiki's editor.
        self.are_relative = False  # The same markup would link elsewhere from another folder.
        self._url, self._options, self._nofollow = url, options, nofollow

    def add(self, url: str | None, anchor: str = "") -> None:
        if url and url != self._url and not self.anchors.get(url) and self._may_follow(url, ""):
            if len(self.anchors) < self._options.max_links or url in self.anchors:
                self.anchors[url] = tidy_anchor(anchor)
            else:
                self.too_many = True

    def add_elements(self, nodes: list[LexborNode], resolver: Resolver) -> None:
        """Add the links of these elements. Most hrefs are repeats, and leave the loop early."""
        anchors, own_url = self.anchors, self._url
        settled: set[str] = set()
        for node in nodes:
            attributes = node.attributes
            href = attributes.get("href") or href_of(node)
            if href is None:
                continue
            route = ""
            if "#" in href:
                page, _, fragment = href.partition("#")
                if fragment < "0" and (page or self._options.routes):  # Unlike most names.
                    route = route_in(href)
                href = (cut_fragment(href) if page and page[-1] <= " " else page) + route
            if href in settled:
                continue
            if not route:
                url = resolver(href)
            elif url := resolver.without_fragment(href):
                url += _without_heading(route, node)
            if not self.are_relative and url:
                self.are_relative = href[:1] not in "/#" and "://" not in href[:8]
            # Two backslashes begin a file share, which would pass for a web host.
            if url is None or url == own_url or ("\\" in href and href.startswith("\\\\")):
                settled.add(href)
                continue
            if "class" in attributes and _is_red(attributes["class"] or ""):
                self.wanted[_wanted_page(url)] = None
                continue
            if (self._nofollow or not _MARKS.isdisjoint(attributes)) and (
                _is_action(attributes) or not self._may_follow(url, attributes.get("rel"))
            ):
                continue
            self.by_href[href] = url
            anchor = anchors.get(url)
            if anchor is None and len(anchors) >= self._options.max_links:
                self.too_many = True
                return
            if not anchor:
                anchor = anchors[url] = tidy_anchor(node.text_lexbor()) or _label(node)
            if anchor:
                settled.add(href)

    def among(self, hrefs: Iterable[str]) -> set[str]:
        """Return the links that these hrefs gave, as keys of `by_href`."""
        return {self.by_href[href] for href in self.by_href.keys() & hrefs}

    def href_forms(self, *, has_base: bool) -> bytes:
        """Return for each link how it is written, as the column of that name explains."""
        forms = dict.fromkeys(self.anchors, 0)
        for href, url in self.by_href.items():
            if url in forms:
                start = href.lstrip()[:8].lower()
                if has_base or start.startswith(("//", "http://", "https://")):
                    forms[url] |= 4
                else:
                    forms[url] |= 2 if start[:1] == "/" else 1
        return bytes(forms.values())

    def _may_follow(self, url: str, rel: str | None) -> bool:
        if not (self._nofollow or (rel and "nofollow" in rel.lower().replace(",", " ").split())):
            return True
        if self._options.scope is not None and url not in self._options.scope:
            return False
        if not self._options.follow:
            self.unfollowed.add(url)
        return self._options.follow

    def are_mostly_unfollowed(self) -> bool:
        """Return whether nofollow keeps us from most of the links that are in scope."""
        if not self.unfollowed:
            return False
        scope = self._options.scope
        followed = sum(scope is None or url in scope for url in self.anchors)
        return len(self.unfollowed - self.anchors.keys()) > followed


def href_of(node: LexborNode) -> str | None:
    attributes = node.attributes
    if node.tag in ("frame", "iframe"):
        return None if "srcdoc" in attributes else attributes.get("src") or None
    return (attributes["href"] or "") if "href" in attributes else attributes.get("xlink:href")


def cut_fragment(href: str) -> str:
    """Remove the fragment. After spaces, which are part of the URL, the # stays to guard them."""
    start, mark, _ = href.partition("#")
    return start + mark if start and start[-1] <= " " else start


def tidy_anchor(text: str) -> str:
    if len(text) <= _LONGEST_ANCHOR and text.isalnum():
        return text
    return " ".join(text.split())[:_LONGEST_ANCHOR]


def _label(node: LexborNode) -> str:
    """Return the description of a link that has no text."""
    image = node.css_first("img[alt]") if node.first_child else None
    labels = [image.attributes["alt"]] if image else []
    labels += map(node.attributes.get, ("alt", "aria-label", "title"))
    return tidy_anchor(next(filter(None, labels), ""))


def _is_action(attributes: dict[str, str | None]) -> bool:
    """Return whether a script sends the link as a POST or DELETE. Its GET may act as well."""
    method = next(filter(None, map(attributes.get, _METHODS)), "")
    return (
        method.strip().lower() in ("post", "put", "patch", "delete")
        or not _ACTS.isdisjoint(attributes)
        or "confirm(" in (attributes.get("onclick") or "")
    )


@lru_cache(maxsize=1024)
def _is_red(classes: str) -> bool:
    names = set(classes.split())
    return bool(names & _RED or ("wiki" in classes and names & _RED_IN_A_WIKI))


def _wanted_page(url: str) -> str:
    page = _WAY_TO_THE_EDITOR.sub("", url)
    return page if "?" in page else page.replace("&", "?", 1)


def _without_heading(route: str, node: LexborNode) -> str:
    """Remove the heading that a router names in a route, as in #/leave?id=sick-days."""
    page, _, name = route.partition("?id=")
    heading = node.parent
    return page if name and heading and heading.id == unquote(name) else route


def _base_url(url: str, href: str) -> str:
    try:
        base = join_url(url, href)
    except ValueError:
        return url
    return url if base.startswith(("data:", "javascript:")) else base
