"""From the hrefs of a page to its links."""

import re
from functools import lru_cache
from urllib.parse import unquote

from ada_url import join_url
from turbohtml import Document, Element

from frontrank.crawler.parse.charsets import UTF8, encode_query
from frontrank.crawler.parse.html.marking import text_of
from frontrank.crawler.parse.jobs import ParseOptions
from frontrank.crawler.urls import origin_of, resolve, route_in
from frontrank.storage.records import HrefForm

# A link that asks "Are you sure?", or that a script sends by another method than GET.
_CONFIRMS = ("data-confirm", "data-turbo-confirm", "hx-confirm")
_ACTS = frozenset({*_CONFIRMS, "hx-post", "hx-put", "hx-patch", "hx-delete"})
_METHODS = ("data-method", "data-turbo-method", "data-ajax-method")
_MARKS = _ACTS | {"rel", "onclick", *_METHODS}
# The classes by which wikis mark a link to a page that is not written yet.
_RED = (
    ".wikilink2,.createlink,.wikicreatelink,.nonexistent,.twikiNewLink,.foswikiNewLink,"
    "[class*=wiki]:is(.new,.missing,.absent)"
)
_WAY_TO_THE_EDITOR = re.compile(r"[?&](?:parent|topicparent|action|do|fromPageId)=[^&]*(?=&|$)")
_RELATIVE, _FROM_ROOT, _WITH_HOST = map(int, HrefForm)  # `|` is slow on the flags themselves.
_LONGEST_ANCHOR = 200
_LONGEST_CACHED = 300
# Such an href needs only to be appended to a folder, once any "../" before it are dealt with.
_SIMPLE = re.compile(r"((?:\.\./)*+)((?:[\w-][\w.-]*+/)*+(?:[\w-][\w.-]*+)?)", re.ASCII)
_FROM_THE_ORIGIN = re.compile(r"/|https?://[^/\\\s]")
_resolve_cached = lru_cache(maxsize=50_000)(resolve)


class Resolver:
    """Resolves the hrefs of one page."""

    def __init__(self, url: str, base_href: str | None = None, encoding: str = UTF8) -> None:
        self._encoding, self.has_base = encoding, base_href is not None
        url = url.partition("#")[0]
        self.base = url if base_href is None else _base_url(url, encode_query(base_href, encoding))
        self._folders: list[str] = []  # The base's folder, its parent, and so on to the root.
        if base := url if base_href is None else resolve(url, self.base):
            self.base, path = base, base.partition("?")[0]
            while len(path := path.rpartition("/")[0]) >= len(origin_of(base)):
                self._folders.append(path + "/")

    def __call__(self, href: str) -> str | None:
        folders = self._folders
        if folders and 0 < len(href) < _LONGEST_CACHED and (simple := _as_simple(href)):
            ups, path = simple
            return folders[ups if ups < len(folders) else -1] + path
        href = href if href.isascii() else encode_query(href, self._encoding)
        # These lead to the same URL from every page of the origin, and menus repeat them.
        if folders and len(href) < _LONGEST_CACHED and _FROM_THE_ORIGIN.match(href):
            return _resolve_cached(folders[-1], href)
        return resolve(self.base, href)

    def without_fragment(self, href: str) -> str | None:
        return self(cut_fragment(href))

    def hrefs(self, nodes: list[Element]) -> list[str]:
        hrefs = filter(None, (node.attr("href") for node in nodes))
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
        self.forms: dict[str, int] = {}  # The ways in which each link is written.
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

    def add_from(self, tree: Document, resolver: Resolver) -> None:
        """Add the links of a page. Most hrefs are repeats, and leave the loop early."""
        anchors, forms, own_url = self.anchors, self.forms, self._url
        settled: set[str] = set()
        # A bare fragment leads to another page only by a script or `base`.
        links = "a" if self._options.routes or resolver.has_base else "a:not([href^='#'])"
        for node in tree.select(f"{links},area,frame,iframe"):
            href = node.attr("href") or _href_of(node)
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
            form = _form_of(href[:16])
            if not self.are_relative:
                self.are_relative = form == _RELATIVE and bool(url) and href[:1] not in "#"
            # Two backslashes begin a file share, which would pass for a web host.
            if url is None or url == own_url or ("\\" in href and href.startswith("\\\\")):
                settled.add(href)
                continue
            if node.attr("class") and node.matches(_RED):
                self.wanted[_wanted_page(url)] = None
                continue
            if (self._nofollow or not _MARKS.isdisjoint(node.attrs)) and (
                _is_action(node) or not self._may_follow(url, node.attr("rel"))
            ):
                continue
            self.by_href[href] = url
            forms[url] = forms.get(url, 0) | (_WITH_HOST if resolver.has_base else form)
            anchor = anchors.get(url)
            if anchor is None and len(anchors) >= self._options.max_links:
                self.too_many = True
                return
            if not anchor:
                anchor = anchors[url] = tidy_anchor(text_of(node)) or _label(node)
            if anchor:
                settled.add(href)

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


def _href_of(node: Element) -> str | None:
    if node.tag in ("frame", "iframe"):
        return None if "srcdoc" in node.attrs else node.attr("src") or None
    href = node.attr("href")
    return node.attr("xlink:href") if href is None else href


@lru_cache(maxsize=4096)
def _form_of(beginning: str) -> int:
    start = beginning.lstrip().lower()
    if start.startswith(("//", "http://", "https://")):
        return _WITH_HOST
    return _FROM_ROOT if start[:1] == "/" else _RELATIVE


def cut_fragment(href: str) -> str:
    """Remove the fragment. After spaces, which are part of the URL, the # stays to guard them."""
    start, mark, _ = href.partition("#")
    return start + mark if start and start[-1] <= " " else start


def tidy_anchor(text: str) -> str:
    if len(text) <= _LONGEST_ANCHOR and text.isalnum():
        return text
    return " ".join(text.split())[:_LONGEST_ANCHOR]


def _label(node: Element) -> str:
    """Return the description of a link that has no text."""
    image = node.select_one("img[alt]")
    labels = [image.attr("alt") if image else None, *map(node.attr, ("alt", "aria-label", "title"))]
    return tidy_anchor(next(filter(None, labels), ""))


def _is_action(node: Element) -> bool:
    """Return whether a script sends the link as a POST or DELETE. Its GET may act as well."""
    method = next(filter(None, map(node.attr, _METHODS)), "")
    return (
        method.strip().lower() in ("post", "put", "patch", "delete")
        or not _ACTS.isdisjoint(node.attrs)
        or "confirm(" in (node.attr("onclick") or "")
    )


def _wanted_page(url: str) -> str:
    page = _WAY_TO_THE_EDITOR.sub("", url)
    return page if "?" in page else page.replace("&", "?", 1)


def _without_heading(route: str, node: Element) -> str:
    """Remove the heading that a router names in a route, as in #/leave?id=sick-days."""
    page, _, name = route.partition("?id=")
    heading = node.parent
    is_named = name and isinstance(heading, Element) and heading.attr("id") == unquote(name)
    return page if is_named else route


def _base_url(url: str, href: str) -> str:
    try:
        base = join_url(url, href)
    except ValueError:
        return url
    return url if base.startswith(("data:", "javascript:")) else base
