"""Finding the main content of a page among its menus and scripts."""

import re

from turbohtml import Document, Element, Text

from frontrank.crawler.parse.html.marking import INLINE

_NO_CONTENT = ("nav", "footer", "script", "style", "noscript", "rt", "rp", "iframe")
_NO_CONTENT_ROLES = {"navigation", "banner", "contentinfo", "search", "menu", "menubar"}
# Where a page does not mark its content, the usual names of menus have to do.
_USUAL_MENUS = (
    "header,aside,[id]:is(#nav,#navbar,#navigation,#menu,#sidebar,#footer),[class]:is(.nav,.navbar,"
    ".navigation,.menu,.sidebar,.footer,.breadcrumb,.breadcrumbs,.navheader,.navfooter)"
)
# A title, the heading of a section, a canteen's menu, and a boxed note in DocBook.
_NO_MENUS = (
    "h1,:has(h1),:is(article,section) header,:is(#menu,.menu):not(:has(a)),:has(>.titlepage)"
)
_PLACEHOLDER = re.compile(r"(?i)\W*(?:(?:loading|please wait).{0,30})?")
_LEAST_MENU_LINKS = 5
_LEAST_CONTENT = 200  # Characters.


def cut_out_content(tree: Document, main: str | None, ignore: str | None) -> list[Element]:
    """Take menus and scripts out of the tree, and return the elements that hold the content.

    `main` and `ignore` are the CSS selectors that the user or a preset gives.
    """
    body = tree.find("body")
    if body is None:
        return []
    chosen = (
        _outermost([node for node in tree.select(main) if node.closest("body")]) if main else []
    )
    mains, clutter = [], list(tree.iter_elements(_NO_CONTENT))
    for node in tree.select("main,aside,[role]"):
        role = node.attr("role")
        if node.tag == "main" or role == "main":
            if "hidden" not in node.attrs and node.tag not in _NO_CONTENT:
                mains.append(node)
        elif role in _NO_CONTENT_ROLES or (node.tag == "aside" and _is_menu(node)):
            clutter.append(node)
    _remove({*clutter, *(body.select(ignore) if ignore else [])} - {*(chosen or mains)})
    if chosen:
        return chosen
    if marked := [node for node in _outermost(mains) if not _is_placeholder(node)]:
        return marked
    articles = _outermost(body.select("article"))
    if len(articles) == 1 and 2 * len(articles[0].text) > len(body.text):
        return articles
    _remove({node for node in body.select(_USUAL_MENUS) if not _is_misnamed(node, body)})
    return [body]


def _is_misnamed(menu: Element, body: Element) -> bool:
    """Return whether what has the name of a menu, a header or a sidebar is content."""
    if menu.matches(_NO_MENUS):
        return True
    # A class such as "sidebar" may only say how the page is laid out.
    unlinked = _text_length(menu) - sum(map(_text_length, menu.select("a")))
    return unlinked > _LEAST_CONTENT and 2 * unlinked > _text_length(body)


def _is_menu(aside: Element) -> bool:
    """Return whether it has hardly a word outside its links, unlike a footnote or a tip."""
    links = aside.select("a")
    if len(links) < _LEAST_MENU_LINKS:
        return False
    return sum(map(_text_length, links)) > 0.8 * _text_length(aside)


def _text_length(node: Element) -> int:
    return sum(map(len, node.stripped_strings))


def _is_placeholder(main: Element) -> bool:
    """Return whether a `main` is empty or only says "Loading", with the content elsewhere."""
    if main.select_one("h1,h2,h3,a,img,li,td"):
        return False
    return _PLACEHOLDER.fullmatch(main.text.strip()) is not None


def _outermost(nodes: list[Element]) -> list[Element]:
    distinct = set(nodes)
    return [node for node in nodes if distinct.isdisjoint(node.ancestors)]


def _remove(nodes: set[Element]) -> None:
    """Take elements out of the tree. One that ended a word leaves a space."""
    for node in nodes:
        if node.tag in INLINE:
            node.extract()
        elif node.tag not in ("html", "body"):
            node.replace_with(Text(" "))
