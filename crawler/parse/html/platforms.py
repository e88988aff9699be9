"""What is read from a page of a known platform: by its preset, and what no preset can say."""

import re
from urllib.parse import quote, urlencode

from turbohtml import Document

from frontrank.config.preset_files import Preset
from frontrank.crawler.parse.html.links import PageLinks, Resolver
from frontrank.crawler.parse.reading import Reading
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State

_TREE_DEPTH = 100
_TITLE = re.compile(r"[?&]title=([^&]+)")


def read_by_preset(preset: Preset, tree: Document, resolver: Resolver, reading: Reading) -> None:
    content, links = reading.content, reading.links

    def shows(selector: str | None) -> bool:
        return bool(selector and tree.select_one(selector))

    reading.signed_out = shows(preset.signed_out)
    if reading.signed_out:
        return
    if shows(preset.missing):
        content.shown_as = State.DEAD
    elif shows(preset.forbidden):
        content.shown_as = State.FORBIDDEN
    if preset.lists:
        content.entry_points = resolver.hrefs(tree.select(preset.lists))
        for url in content.entry_points:
            links.anchors.pop(url, None)
    if preset.name == "mediawiki":
        _read_mediawiki(tree, resolver, reading)
    elif preset.name == "confluence":
        content.entry_points += filter(None, map(resolver, _page_trees(tree)))


def _page_trees(tree: Document) -> list[str]:
    """Return the URLs from which Confluence fills its page trees, with every level open."""
    found = []
    for macro in tree.select(".plugin_pagetree"):
        fields = {n.attr("name"): n.attr("value") for n in macro.select("input[name]")}
        address, root = fields.get("treeRequestId"), fields.get("rootPageId")
        start = {"pageId": root} if root else {"spaceKey": fields.get("spaceKey")}
        if address and all(start.values()):
            wishes = {"hasRoot": str(bool(root)).lower(), "treeId": 0, "startDepth": _TREE_DEPTH}
            found.append(f"{address}{'&' if '?' in address else '?'}{urlencode(wishes | start)}")
    return found


def _read_mediawiki(tree: Document, resolver: Resolver, reading: Reading) -> None:
    """Read its lists of all pages, its wanted pages, and its local word for Special."""
    content, links = reading.content, reading.links
    found = _script_and_special_prefix(tree, resolver)
    if found is None:
        return
    script, special = found
    all_pages = f"{script}?title=Special:AllPages"
    content.entry_points = [all_pages]
    if tree.select_one("body.mw-special-Allpages"):
        # The list is no recommendation. As links, its entries would hide every orphan.
        listed = resolver.hrefs(tree.select(".mw-allpages-chunk a, .mw-allpages-nav a"))
        values = [node.attr("value") for node in tree.select("[name=namespace] option")]
        numbers = [value for value in values if value and value.isdigit() and value != "0"]
        content.entry_points += listed + [f"{all_pages}&namespace={n}" for n in numbers]
        links.anchors.clear()
    articles = _article_prefix(links, script, special)
    titles = (_TITLE.search(url) for url in resolver.hrefs(tree.select("#mw-content-text a.new")))
    content.wanted = [articles + t[1] for t in titles if t and not t[1].startswith(f"{special}:")]
    if special != "Special":
        # The English prefix works in every language, and it is the one that the rules know.
        local = re.compile(rf"(?<=[/=]){re.escape(special)}(?::|%3A)")
        links.anchors = {
            local.sub("Special:", url, count=1)
            if origin_of(url) == origin_of(script)
            else url: text
            for url, text in links.anchors.items()
        }


def _script_and_special_prefix(tree: Document, resolver: Resolver) -> tuple[str, str] | None:
    """Return the URL of index.php and the local word for Special, both from the search form."""
    for form in tree.select("form[action]"):
        title = form.select_one("input[name=title]")
        script = resolver(form.attr("action") or "")
        if title and script and form.select_one("input[name=search]"):
            prefix = (title.attr("value") or "Special").partition(":")[0]
            return script.partition("?")[0], quote(prefix.replace(" ", "_"))
    return None


def _article_prefix(links: PageLinks, script: str, special: str) -> str:
    """Return what precedes a title in the wiki's links: /wiki/, /index.php/ or ?title=."""
    for url in links.anchors:
        prefix, found, _ = url.partition(f"/{special}:")
        if found and "?" not in prefix and origin_of(url) == origin_of(script):
            return f"{prefix}/"
    return f"{script}?title="
