"""The title, text and links of a plain text or Markdown file."""

import math
import re
from html import escape

from frontrank.crawler.parse import charsets
from frontrank.crawler.parse.html.tree import parse_html
from frontrank.crawler.parse.reading import ConvertedDocument

_SHORTEST_WRAPPED = 40
_SENTENCE_ENDS = tuple(".!?:。")
_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)\s*\n(.{0,10000}?)\n\1\s*\n", re.DOTALL)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # As in the log of a build.
_TITLE_FIELD = re.compile(r"""^title *[:=] *["']?(.*?)["']?\r?$""", re.MULTILINE)


def read_plain_text(body: bytes, charset: str | None) -> ConvertedDocument:
    """Read a text file. An address in it is no link, as a browser shows none."""
    return ConvertedDocument("", as_paragraphs(_decoded(body, charset).splitlines()), [])


def as_paragraphs(lines: list[str], full_line: float = math.inf) -> str:
    """Return lines as HTML, joining those that were broken only to fit the page.

    A line goes on if the next begins in the middle of a sentence, or if it has `full_line`
    characters and ends no sentence.
    """
    pieces, previous = [], ""
    for line in map(str.strip, lines):
        is_open = len(previous) >= _SHORTEST_WRAPPED and not previous.endswith(_SENTENCE_ENDS)
        goes_on = is_open and (line[:1].islower() or len(previous) >= full_line)
        pieces += [" " if goes_on else "<p>", escape(line, quote=False)]
        previous = line
    return "".join(pieces)


def read_markdown(body: bytes, charset: str | None) -> ConvertedDocument:
    from markdown_it import MarkdownIt

    source, title = _decoded(body, charset), ""
    if front := _FRONT_MATTER.match(source):
        source = source[front.end() :]
        title = named[1] if (named := _TITLE_FIELD.search(front[2])) else ""
    html = MarkdownIt().enable(["table", "strikethrough"]).render(source)
    tree, _ = parse_html(f"<body>{html}".encode(), charsets.UTF8)
    heading = tree.remove("script,style").select_one("h1,h2,h3")
    links = [(node.attr("href") or "", node.text) for node in tree.select("a[href]")]
    return ConvertedDocument(title, tree.html, links, heading.text if heading else "")


def _decoded(body: bytes, charset: str | None) -> str:
    return _COLOUR_CODE.sub("", charsets.decode(body, charset))
