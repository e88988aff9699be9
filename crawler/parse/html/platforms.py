"""What a preset's `[page]` table says to read from a page of its platform."""

from urllib.parse import urlencode

from turbohtml import Document

from frontrank.config.preset_files import Preset
from frontrank.crawler.parse.html import mediawiki
from frontrank.crawler.parse.html.links import Resolver
from frontrank.crawler.parse.reading import Reading
from frontrank.storage.records import State

_TREE_DEPTH = 100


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
        mediawiki.read_wiki_page(tree, resolver, links, content)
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
