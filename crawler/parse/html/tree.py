"""From the bytes of a page to a tree that holds what a reader sees."""

import html
import re
from collections import Counter
from functools import partial

import pcre2
import turbohtml
from turbohtml import Document, Element, Text

from frontrank.crawler.parse import charsets
from frontrank.crawler.parse.html.marking import INLINE

_parse = partial(turbohtml.parse, positions=False, allow_declarative_shadow_roots=False)

# The parser leaves elements at this depth empty, and puts their content after them.
_MAX_DEPTH = 512
_MAX_NESTED_ALIKE = 20

# React's calls that move a part, sent late in a hidden element, to its placeholder.
_STREAMED = re.compile(rb'\$R[CRS]\("([\w:-]+)","([\w:-]+)"')
_MAX_STREAMED = 200

_TELLING_STYLE = pcre2.compile(
    rb"(?P<s>line-through)|vertical-align: ?(?:(?P<sup>super)|(?P<sub>sub))"
)

_VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "wbr"}
_XHTML_PREFIX = re.compile(r"""xmlns:([\w.-]+)\s*=\s*["']http://www\.w3\.org/1999/xhtml["']""")
_ONLY_IN_XML = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(?P<text>.*?)(?:\]\]>|\Z)"
    r"""|<(?P<tag>[\w:.-]++)(?P<rest>(?:"[^"<]*+"|'[^'<]*+'|[^<>/]|/(?!>))*+)/>""",
    re.DOTALL,
)


def parse_html(body: bytes, label: str | None = None, *, xml: bool = False) -> tuple[Document, str]:
    """Return the tree of a page, and its encoding. `label` is the charset in Content-Type.

    Shadow roots are opened, and other templates removed.
    """
    tree = _parse(body, encoding=charsets.encoding_named(label))
    is_undeclared = tree.encoding_confidence == "tentative" or (xml and not label)
    if is_undeclared and (declared := charsets.declared_in_xml(body)):
        tree = _parse(body, encoding=declared)
    encoding = (tree.encoding or charsets.UTF8).lower()
    if (unclosed := _unclosed_tags(tree)) or xml:
        source = charsets.decode(body, encoding)
        tree = _parse(_xhtml_as_html(source) if xml else _without_tags(source, unclosed))
    if tree.find("template"):
        _place_streamed_parts(tree, body)
        tree.remove("template:not([shadowrootmode],[shadowroot]),:is(svg,math) template")
        for template in tree.select("template"):
            template.replace_with(Text(" "), *template[0], Text(" "))
    if _TELLING_STYLE.search(body):
        _styles_as_tags(tree)
    for power in tree.select("msup"):  # MathML
        if exponent := power.select_one(":scope > :last-child"):
            exponent.wrap(Element("sup"))
    return tree, encoding


def _styles_as_tags(tree: Document) -> None:
    """Give words the tag that says what their style shows, as some editors write only that."""
    for node in tree.select("[style]"):
        if style := _TELLING_STYLE.search((node.attr("style") or "").encode()):
            tag = str(style.lastgroup)
            for part in node.select("td,th") if node.tag == "tr" else [node]:
                if tag == "s" or part.matches(f"span:not({tag} *,:has({tag}))"):
                    part.wrap_children(Element(tag))


def _unclosed_tags(tree: Document) -> list[str]:
    """Return the tags that pile up to the parser's limit, such as an open <font> in every row."""
    for node in tree.select("a[href]:empty,script:empty,style:empty"):
        if len(ancestors := list(node.ancestors)) >= _MAX_DEPTH:
            counts = Counter(each.tag for each in ancestors if isinstance(each, Element))
            return [tag for tag, count in counts.items() if count > _MAX_NESTED_ALIKE]
    return []


def _without_tags(source: str, names: list[str]) -> str:
    """Remove these tags, and keep their content. One that ended a word leaves a line break."""
    tag = re.compile(rf"(?i)</?({'|'.join(map(re.escape, names))})(?=[\s/>])[^<>]*+>")
    return tag.sub(lambda found: "" if found[1].lower() in INLINE else "<br>", source)


def _place_streamed_parts(tree: Document, body: bytes) -> None:
    """Do what the page's scripts would: put each late part in place of its "Loading" notice."""
    for names in _STREAMED.findall(body)[:_MAX_STREAMED]:
        ids = ",".join(f'[id="{name.decode()}"]' for name in names)
        placeholder = tree.select_one(f"template:is({ids})")
        part = tree.select_one(f"[hidden]:is({ids})")
        if placeholder and part and part not in [placeholder, *placeholder.ancestors]:
            if "B:" in (placeholder.attr("id") or ""):  # Its notice runs to a comment.
                while (notice := placeholder.next_sibling) and notice.html != "<!--/$-->":
                    notice.extract()
            placeholder.insert_before(*part)
            part.extract()


def _xhtml_as_html(source: str) -> str:
    """Respell XHTML so that an HTML parser reads it rightly, even if it is not well-formed.

    This expands CDATA, and <script/> and the like, which would swallow the rest of the page.
    """
    if prefix := _XHTML_PREFIX.search(source, endpos=4096):
        source = source.replace(f"<{prefix[1]}:", "<").replace(f"</{prefix[1]}:", "</")
    return _ONLY_IN_XML.sub(_respell, source)


def _respell(found: re.Match[str]) -> str:
    if found["text"] is not None:
        return html.escape(found["text"], quote=False)
    if found["tag"] is None or found["tag"] in _VOID:
        return found[0]
    return f"<{found['tag']}{found['rest']}></{found['tag']}>"
