"""From the hrefs of a page to its links."""

import re

from ada_url import join_url
from selectolax.lexbor import LexborNode

from crawler.parse.charsets import UTF8, encode_query
from crawler.parse.jobs import ParseOptions
from crawler.urls import origin_of, resolve

_MARKS = frozenset({"rel", "data-method", "data-turbo-method"})
_LONGEST_ANCHOR = 200
_MAX_CACHED = 100_000
_LONGEST_CACHED = 300
# Such an href needs only to be appended to a folder, once any "../" before it are dealt with.
_SIMPLE = re.compile(r"((?:\.\./)*+)((?:[\w-][\w.-]*+/)*+(?:[\w-][\w.-]*+)?)", re.ASCII)
_ABSOLUTE = re.compile(r"https?://[^/\\\s]")
_resolved: dict[str, str] = {}


class Resolver:
    """Resolves the hrefs of one page. Most are answered without parsing a URL."""

    def __init__(self, url: str, base_href: str | None = None, encoding: str = UTF8) -> None:
        self._encoding = encoding
        self._base = url if base_href is None else _base_url(url, encode_query(base_href, encoding))
        self._folders: list[str] = []  # The base's folder, its parent, and so on to the root.
        if base := url if base_href is None else resolve(url, self._base):
            self._base, self._origin = base, origin_of(base)
            path = base.partition("?")[0]
            while len(path := path.rpartition("/")[0]) >= len(self._origin):
                self._folders.append(path + "/")

    def __call__(self, href: str) -> str | None:
        if not href.isascii():
            return resolve(self._base, encode_query(href, self._encoding))
        if not self._folders:
            return resolve(self._base, href)
        if not href:
            return self._base
        if simple := _SIMPLE.fullmatch(href):
            ups = simple.end(1) // 3
            return self._folders[ups if ups < len(self._folders) else -1] + simple[2]
        if _ABSOLUTE.match(href):
            key = href
        elif href[0] == "/":
            key = f"{self._origin} {href}"
        else:
            return resolve(self._base, href)
        url = _resolved.get(key)
        if url is None and (url := resolve(self._base, href)) and len(key) < _LONGEST_CACHED:
            if len(_resolved) >= _MAX_CACHED:
                _resolved.clear()
            _resolved[key] = url
        return url

    def without_fragment(self, href: str) -> str | None:
        return self(cut_fragment(href))


class Links:
    """The links of a page in order, each once, with the first anchor text that says anything."""

    def __init__(self, url: str, options: ParseOptions, *, nofollow: bool) -> None:
        self.anchors: dict[str, str] = {}
        self.by_node: dict[int, str | None] = {}
        self.too_many = False
        self._url, self._options, self._nofollow = url, options, nofollow

    def add(self, url: str | None, anchor: str = "") -> None:
        if url and url != self._url and not self.anchors.get(url) and self._may_follow(url, ""):
            if len(self.anchors) < self._options.max_links or url in self.anchors:
                self.anchors[url] = tidy_anchor(anchor)
            else:
                self.too_many = True

    def add_elements(self, nodes: list[LexborNode], resolver: Resolver) -> None:
        """This is the hottest loop of a crawl. Most hrefs are repeats, and leave it early."""
        anchors, by_node = self.anchors, self.by_node
        settled: dict[str, str | None] = {}
        for node in nodes:
            href = node.attrs.get("href") or href_of(node)
            if href is None:
                continue
            if "#" in href:
                href = "" if href[0] == "#" else cut_fragment(href)
            if href in settled:
                by_node[node.mem_id] = settled[href]
                continue
            url = resolver(href)
            if url is None or url == self._url:
                settled[href] = None
                continue
            attributes = node.attributes
            if (self._nofollow or not _MARKS.isdisjoint(attributes)) and (
                _acts(attributes) or not self._may_follow(url, attributes.get("rel"))
            ):
                continue
            by_node[node.mem_id] = url
            anchor = anchors.get(url)
            if anchor is None and len(anchors) >= self._options.max_links:
                self.too_many = True
                return
            if not anchor:
                anchor = anchors[url] = tidy_anchor(node.text()) or _label(node)
            if anchor:
                settled[href] = url

    def _may_follow(self, url: str, rel: str | None) -> bool:
        if not (self._nofollow or (rel and "nofollow" in rel.lower().replace(",", " ").split())):
            return True
        scope = self._options.scope
        return self._options.follow and (scope is None or url in scope)


def href_of(node: LexborNode) -> str | None:
    attributes = node.attributes
    if node.tag in ("frame", "iframe"):
        return None if "srcdoc" in attributes else attributes.get("src") or None
    return (attributes["href"] or "") if "href" in attributes else attributes.get("xlink:href")


def cut_fragment(href: str) -> str:
    """Spaces before a # are part of the URL, so the # stays to keep them from being trimmed."""
    start, mark, _ = href.partition("#")
    return start + mark if start and start[-1] <= " " else start


def tidy_anchor(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_ANCHOR]


def _label(node: LexborNode) -> str:
    """What stands for the text of a link that has none."""
    image = node.css_first("img[alt]") if node.first_child else None
    labels = [image.attributes["alt"]] if image else []
    labels += map(node.attributes.get, ("alt", "aria-label", "title"))
    return tidy_anchor(next(filter(None, labels), ""))


def _acts(attributes: dict[str, str | None]) -> bool:
    """A script turns such a link into a POST or DELETE. Some servers act on its GET as well."""
    method = attributes.get("data-method") or attributes.get("data-turbo-method") or ""
    return method.strip().lower() in ("post", "put", "patch", "delete")


def _base_url(url: str, href: str) -> str:
    try:
        base = join_url(url, href)
    except ValueError:
        return url
    return url if base.startswith(("data:", "javascript:")) else base
