"""What a page declares about itself."""

import re

from turbohtml import Document, Element

from frontrank.config.preset_files import Preset, presets
from frontrank.crawler.agent import TOKEN
from frontrank.crawler.parse.directives import Refresh, read_refresh

_FEED_TYPE = re.compile(r"(?i)\s*application/(?:rss|atom|rdf)\+xml")
_LANGUAGE = re.compile(r"\s*([a-zA-Z]{2,3})(?![a-zA-Z])")


class Outline:
    """The title, `meta` and `link` elements. Sloppy markup moves them out of the head."""

    def __init__(self, tree: Document) -> None:
        self._tree = tree
        title, base = tree.select_one("title:not(svg *)"), tree.select_one("base[href]")
        self.title = title.text if title else None
        self.base = base.attr("href") if base else None
        self.has_scripts = bool(tree.select_one("script"))
        self.has_password_field = bool(tree.select_one("input[type=password i]"))
        self.meta: dict[str, str] = {}
        self.robots: list[str] = []
        self.refresh: Refresh | None = None
        self.refresh_without_scripts: Refresh | None = None
        self.canonicals: list[str] = []
        self.neighbours: list[str] = []  # The hrefs of <link rel=next>, rel=prev and translations.
        self.feeds: list[str] = []
        for node in tree.select("meta"):
            self._note_meta(node)
        for node in tree.select("link"):
            self._note_link(node)

    def language(self) -> str | None:
        """Return the language that the page declares, without its region."""
        root = self._tree.root
        declared = root and (root.attr("lang") or root.attr("xml:lang"))
        code = _LANGUAGE.match(declared or "")
        return code[1].lower() if code else None

    def platform(self) -> Preset | None:
        """Return the preset of the platform that the page gives away."""
        marks = self.meta
        if body := self._tree.find("body"):
            marks = marks | {"body": f"{body.attr('id', '')} {body.attr('class', '')}"}
        for preset in presets().values():
            for name, sign in preset.signs.items():
                if name in marks and sign.search(marks[name]):
                    return preset
        return None

    def _note_meta(self, node: Element) -> None:
        content = node.attr("content") or ""
        name = (node.attr("name") or node.attr("property") or "").strip().lower()
        if name in ("robots", TOKEN):
            self.robots.append(content)
        if name:
            self.meta.setdefault(name, content)
        if (node.attr("http-equiv") or "").strip().lower() == "refresh":
            if node.closest("noscript"):
                self.refresh_without_scripts = read_refresh(content)
            else:
                self.refresh = self.refresh or read_refresh(content)

    def _note_link(self, node: Element) -> None:
        href, kinds = node.attr("href"), (node.attr("rel") or "").lower().split()
        if not href:
            return
        if "canonical" in kinds:
            self.canonicals.append(href)
        elif "alternate" in kinds and _FEED_TYPE.match(node.attr("type") or ""):
            self.feeds.append(href)
        elif "nofollow" not in kinds and (
            "next" in kinds or "prev" in kinds or ("alternate" in kinds and _is_translation(node))
        ):
            self.neighbours.append(href)


def _is_translation(link: Element) -> bool:
    return "hreflang" in link.attrs and "html" in (link.attr("type") or "html")
