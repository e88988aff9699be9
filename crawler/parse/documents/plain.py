"""The title, text and links of a plain text or Markdown file."""

import re

from frontrank.crawler.parse import charsets
from frontrank.crawler.parse.reading import Document

_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)\s*\n(.{0,10000}?)\n\1\s*\n", re.DOTALL)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # As in the log of a build.
_TITLE_FIELD = re.compile(r"""^title *[:=] *["']?(.*?)["']?\r?$""", re.MULTILINE)


def read_plain_text(body: bytes, charset: str | None) -> Document:
    """An address in it is no link, as a browser shows none."""
    return Document("", _decoded(body, charset), [])


def read_markdown(body: bytes, charset: str | None) -> Document:
    from markdown_it import MarkdownIt
    from selectolax.lexbor import LexborHTMLParser

    source, title = _decoded(body, charset), ""
    if front := _FRONT_MATTER.match(source):
        source = source[front.end() :]
        title = named[1] if (named := _TITLE_FIELD.search(front[2])) else ""
    # The renderer puts a line break after each block and cell, which keeps their words apart.
    html = MarkdownIt().enable(["table", "strikethrough"]).render(source)
    tree = LexborHTMLParser(re.sub(r"(?i)<(?=br|t[dh]\b|li\b|p\b|div)", "\n<", html))
    tree.strip_tags(["script", "style"])
    heading = tree.css_first("h1, h2, h3")
    links = [(node.attributes["href"] or "", node.text()) for node in tree.css("a[href]")]
    return Document(title, tree.text(), links, heading.text() if heading else "")


def _decoded(body: bytes, charset: str | None) -> str:
    return _COLOUR_CODE.sub("", charsets.decode(body, charsets.html_encoding(body, charset)))
