"""One pass over a page's tree: what it declares, and where its content is."""

import re
from functools import cache, lru_cache

from selectolax.lexbor import LexborHTMLParser, LexborNode

from frontrank.config.preset_files import Preset, presets
from frontrank.crawler.agent import TOKEN
from frontrank.crawler.parse.directives import Refresh, read_refresh

# Each name costs time at every element, so the commonest elements are turned away first.
_OF_INTEREST = (
    "[role]:not(main,nav,footer,[role^=tab]),:not(div,a,span,code,li,p,td,dd,dt)"
    ":is(meta,link:not([rel=stylesheet]),script,title,base,input[type=password i],main,nav,aside,"
    "footer,style,noscript,template,rt,rp,iframe,area,frame)"
)
_FEED_TYPE = re.compile(r"(?i)\s*application/(?:rss|atom|rdf)\+xml")
_PLACEHOLDER = re.compile(r"(?i)\W*(?:(?:loading|please wait).{0,30})?")
_LANGUAGE = re.compile(r"\s*([a-zA-Z]{2,3})(?![a-zA-Z])")
_LEAST_MENU_LINKS = 5
_LONGEST_MARK = 2000  # They are cached.
_NO_CONTENT = {"nav", "footer", "script", "style", "noscript", "template", "rt", "rp", "iframe"}
_NO_CONTENT_ROLES = {"navigation", "banner", "contentinfo", "search", "menu", "menubar"}
# Where a page does not mark its content, the usual names of menus have to do.
_USUAL_MENUS = (
    "header,aside,[id]:is(#nav,#navbar,#navigation,#menu,#sidebar,#footer),[class]:is(.nav,.navbar,"
    ".navigation,.menu,.sidebar,.footer,.breadcrumb,.breadcrumbs,.navheader,.navfooter)"
)


class Outline:
    """What a page declares, and the elements that hold its content, its menus and its scripts."""

    def __init__(self, tree: LexborHTMLParser) -> None:
        self._tree = tree
        self.title: str | None = None
        self.base: str | None = None
        self.meta: dict[str, str] = {}
        self.robots: list[str] = []
        self.refresh: Refresh | None = None
        self.refresh_without_scripts: Refresh | None = None
        self.canonicals: list[str] = []
        self.neighbours: list[str] = []  # The hrefs of <link rel=next>, rel=prev and translations.
        self.feeds: list[str] = []
        self.has_scripts = False
        self.has_password_field = False
        self._embeds = False
        self._mains: list[LexborNode] = []
        self._asides: list[LexborNode] = []
        self._clutter: list[LexborNode] = []
        for node in tree.css(_OF_INTEREST):
            self._note(node)

    def linking_elements(self, *, routes: bool) -> list[LexborNode]:
        """Return the elements that may link. A bare fragment does so only by a script or `base`."""
        links = "a" if routes or self.base is not None else "a:not([href^='#'])"
        return self._tree.css(f"{links},area,frame,iframe" if self._embeds else links)

    def language(self) -> str | None:
        """Return the language that the page declares, without its region."""
        root = self._tree.root
        declared = root and (root.attrs.get("lang") or root.attrs.get("xml:lang"))
        code = _LANGUAGE.match(declared or "")
        return code[1].lower() if code else None

    def platform(self) -> Preset | None:
        """Return the preset of the platform that the page gives away."""
        marks = self.meta
        if body := self._tree.body:
            marks = marks | {"body": f"{body.id or ''} {body.attributes.get('class') or ''}"}
        fitting = [
            preset
            for name in marks.keys() & _sign_names()
            for preset in _presets_with_sign(name, marks[name][:_LONGEST_MARK])
        ]
        return next(each for each in presets().values() if each in fitting) if fitting else None

    def cut_out_content(self, main: str | None, ignore: str | None) -> list[LexborNode]:
        """Take menus and scripts out of the tree, and return the elements that hold the content."""
        body = self._tree.body
        if body is None:
            return []
        chosen = _outermost(body.css(main)) if main else []
        clutter = [*self._clutter, *filter(_is_menu, self._asides)]
        _remove(clutter + (body.css(ignore) if ignore else []), spare=chosen or self._mains)
        if chosen:
            return chosen
        if marked := [node for node in _outermost(self._mains) if not _is_placeholder(node)]:
            return marked
        articles = _outermost(body.css("article"))
        if len(articles) == 1 and 2 * len(articles[0].text()) > len(body.text()):
            return articles
        menus = body.css(_USUAL_MENUS)
        _remove([node for node in menus if not node.css_first("h1")], spare=[body])
        return [body]

    def _note(self, node: LexborNode) -> None:
        tag = node.tag
        if tag in ("iframe", "area", "frame"):
            self._embeds = True
        if tag in _NO_CONTENT:
            self._clutter.append(node)
            self.has_scripts |= tag == "script"
            return
        attributes = node.attributes
        if tag == "meta":
            self._note_meta(node, attributes)
        elif tag == "link":
            self._note_link(attributes)
        elif tag == "input":
            self.has_password_field |= (attributes.get("type") or "").lower() == "password"
        elif tag == "title":
            if self.title is None and not _is_inside(node, "svg"):
                self.title = node.text()
        elif tag == "base":
            if self.base is None and "href" in attributes:
                self.base = attributes["href"] or ""
        elif tag == "main" or attributes.get("role") == "main":
            if "hidden" not in attributes:
                self._mains.append(node)
        elif attributes.get("role") in _NO_CONTENT_ROLES:
            self._clutter.append(node)
        elif tag == "aside":
            self._asides.append(node)

    def _note_meta(self, node: LexborNode, attributes: dict[str, str | None]) -> None:
        content = attributes.get("content") or ""
        name = (attributes.get("name") or attributes.get("property") or "").strip().lower()
        if name in ("robots", TOKEN):
            self.robots.append(content)
        if name:
            self.meta.setdefault(name, content)
        if (attributes.get("http-equiv") or "").strip().lower() == "refresh":
            if _is_inside(node, "noscript"):
                self.refresh_without_scripts = read_refresh(content)
            else:
                self.refresh = self.refresh or read_refresh(content)

    def _note_link(self, attributes: dict[str, str | None]) -> None:
        href, rel = attributes.get("href"), attributes.get("rel")
        if href and rel and rel != "stylesheet":
            kinds = rel.lower().split()
            if "canonical" in kinds:
                self.canonicals.append(href)
            elif "alternate" in kinds and _FEED_TYPE.match(attributes.get("type") or ""):
                self.feeds.append(href)
            elif "nofollow" not in kinds and (
                "next" in kinds or "prev" in kinds or _is_translation(kinds, attributes)
            ):
                self.neighbours.append(href)


@lru_cache(maxsize=256)
def _presets_with_sign(name: str, mark: str) -> list[Preset]:
    signs = ((preset, preset.signs.get(name)) for preset in presets().values())
    return [preset for preset, sign in signs if sign and sign.search(mark)]


@cache
def _sign_names() -> set[str]:
    return {name for preset in presets().values() for name in preset.signs}


def _is_translation(kinds: list[str], attributes: dict[str, str | None]) -> bool:
    is_page = "html" in (attributes.get("type") or "html")
    return "alternate" in kinds and "hreflang" in attributes and is_page


def _is_menu(aside: LexborNode) -> bool:
    """Return whether it has hardly a word outside its links, unlike a footnote or a tip."""
    links = aside.css("a")
    if len(links) < _LEAST_MENU_LINKS:
        return False
    return sum(len(link.text(strip=True)) for link in links) > 0.8 * len(aside.text(strip=True))


def _is_placeholder(main: LexborNode) -> bool:
    """Return whether a `main` is empty or only says "Loading", with the content elsewhere."""
    if main.css_first("h1,h2,h3,a,img,li,td"):
        return False
    return _PLACEHOLDER.fullmatch(main.text().strip()) is not None


def _ancestors(node: LexborNode) -> list[LexborNode]:
    found = []
    while parent := node.parent:
        found.append(node := parent)
    return found


def _is_inside(node: LexborNode, tag: str) -> bool:
    return any(ancestor.tag == tag for ancestor in _ancestors(node))


def _outermost(nodes: list[LexborNode]) -> list[LexborNode]:
    if len(nodes) < 2:
        return nodes
    by_id = {node.mem_id: node for node in nodes}
    return [n for n in by_id.values() if not any(up.mem_id in by_id for up in _ancestors(n))]


def _remove(nodes: list[LexborNode], spare: list[LexborNode]) -> None:
    spared = {node.mem_id for node in spare}
    for node in nodes:
        if node.mem_id not in spared and node.tag not in ("html", "body"):
            node.decompose(recursive=False)  # Only unhooks it, so other nodes stay valid.
