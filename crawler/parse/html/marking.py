"""From the HTML of a page's main content to marked text (see storage.blocks).

To walk the tree in Python would take longer than all the rest of parsing. So this works on the
parser's own serialisation, in which tags are balanced and in lower case, attributes are quoted,
and `<` occurs in no text or value. A few regular expressions then leave one line for each block.
"""

import re
from html import unescape
from typing import NamedTuple

import pcre2
from xxhash import xxh3_64_hexdigest

from frontrank.crawler.parse.html.tables import as_rows
from frontrank.storage import blocks
from frontrank.storage.blocks import LEVEL, MARKS, BlockKind


class MarkedText(NamedTuple):
    source: bytes
    targets: list[str]  # As `Body.from_marked_text` takes them.

    @property
    def text(self) -> str:
        return self.source.translate(None, MARKS).decode()

    def start(self, characters: int) -> "MarkedText":
        """Return the beginning, with so many characters of text."""
        wanted = end = len(self.text[:characters].encode())
        while missing := wanted - len(self.source[:end].translate(None, MARKS)):
            end += missing
        return self._replace(source=self.source[:end])


_PARAGRAPH, _QUOTE = BlockKind.PARAGRAPH.value, BlockKind.QUOTE.value
_HEADING, _ROW, _CODE = BlockKind.HEADING.value, BlockKind.ROW.value, BlockKind.CODE.value
_DEEPEST_LIST = 10
_CONTROLS = bytes([*range(0x09), *range(0x0E, 0x1C)])
_AS_SPACES = bytes.maketrans(b"\t\n\v\f\r\x1c\x1d\x1e\x1f", b" " * 9)
_OTHER_SPACE = pcre2.compile(
    rb"&nbsp;|\xc2\x85|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
# White space in a listing is kept by hiding it behind these until the end.
_HIDE_SPACES = bytes.maketrans(b" \n\t", b"\x16\x17\x18")
_SHOW_SPACES = bytes.maketrans(b"\x16\x18", b" \t")
_LISTING = re.compile(rb"<pre\b[^>]*>(.*?)</pre>", re.DOTALL)
_BREAK_IN_LISTING = re.compile(rb"<br\b[^>]*>|\n?(?:</(?:div|p|li)>)+\n?")
_TAG = re.compile(rb"<[^>]*>")
_RAISED_OR_LOWERED = re.compile(rb"<(su[pb])\b[^>]*>((?:(?!</?su[pb]\b|<a ).){1,200})</\1>")
_ORDINAL_OR_SIGN = re.compile(r"[^\W\d_]{2,}|[aeo]|\W*|\[.*")

_BLOCKS = (
    "div|p|br|section|dd|dt|dl|hr|article|main|body|header|footer|aside|nav|figure|figcaption"
    "|details|summary|address|center|form|fieldset|legend|caption|hgroup|menu|dialog|textarea"
)
_STRUCTURE = "li|ul|ol|h[1-6]|pre|blockquote"
_END = "(?=[ >])[^>]*+>"
# What may follow a "<", and what replaces the tag. The first that fits counts.
_REPLACEMENTS = {
    rf"/?+(?:{_BLOCKS}){_END}(?: *+</?+(?:{_BLOCKS}|span(?=>)){_END})*+ *+": b"\n",
    "/a>": blocks.LINK_END,
    rf"(?:code|tt|kbd|samp){_END}": blocks.CODE,
    "/(?:code|tt|kbd|samp)>": blocks.CODE_END,
    rf"(?:del|s|strike){_END}": blocks.STRUCK,
    "/(?:del|s|strike)>": blocks.STRUCK_END,
    r'a [^>]*href="#[^>]*>(?:#|\xc2[\xb6\xa7])</a>': b" ",  # The sign that links to a heading.
    "!--.*?-->": b"",
    rf'(?!a(?: [^>]*)? href="|img |/?(?:{_STRUCTURE}|table|tr|td|th)[ >])[^>]*+>': b"",
}
# `(*:text)` sets the MARK that the replacement names, so that one pass does for all.
_SIMPLE_TAG = pcre2.compile(
    b"<(?:%s)"
    % b"|".join(tag.encode() + (new and b"(*:%s)" % new) for tag, new in _REPLACEMENTS.items())
)
_LINK = pcre2.compile(rb"<a [^>]*+>")
_IMAGE = pcre2.compile(rb"<img [^>]*+>")
_TARGET = re.compile(rb'<(?:a(?: [^>]*?)?? href="([^"]*)|img( [^>]*))')
_ATTRIBUTE = re.compile(r' ([\w-]+)="([^"]*)"')
_STRUCTURE_TAG = pcre2.compile(rf"<(/?(?:{_STRUCTURE})){_END}".encode())
_TABLE_TAG = pcre2.compile(rb"</?t[^>]*+>")
_INNERMOST_TABLE = re.compile(rb"<table\b(?:[^<]++|<(?!/?table\b))*+</table>")
_SPACE_BEFORE_SPACE = pcre2.compile(rb" ++(?=[\x0f-\x15]*+(?:[ \n]|$))| +(?= )")
_SPACE_BEFORE_TEXT = pcre2.compile(rb"(?:^|\n)[\x0f-\x15]*+\K ")
_STRUCK = re.compile(rb"%s[^%s]*" % (blocks.STRUCK, blocks.STRUCK_END))
_WORDS = re.compile(rb"[^\0- ](?:[^\0-\x1f]*[^\0- ])?")


def mark(html: str) -> MarkedText:
    """Convert serialised HTML, from which scripts, styles and templates have been removed."""
    source = bytes(_OTHER_SPACE.sub(b" ", html.encode().translate(None, _CONTROLS)))
    source = _LISTING.sub(_protected_listing, source).translate(_AS_SPACES)
    source = _RAISED_OR_LOWERED.sub(_spelt_out, source)
    source = bytes(_SIMPLE_TAG.sub(b"$*MARK", source))
    targets = _targets(source)
    source = _IMAGE.sub(blocks.IMAGE, _LINK.sub(blocks.LINK, source))
    if b"<table" in source:
        source = _INNERMOST_TABLE.sub(lambda table: as_rows(table[0]), source)
    source = _STRUCTURE_TAG.sub(b"\n<$1\n", _TABLE_TAG.sub(b"\n", source))
    source = _SPACE_BEFORE_TEXT.sub(b"", _SPACE_BEFORE_SPACE.sub(b"", source))
    source = _with_block_marks(bytes(source).split(b"\n")).translate(_SHOW_SPACES)
    if blocks.STRUCK in source:
        source = _STRUCK.sub(lambda struck: _WORDS.sub(rb"~~\g<0>~~", struck[0]), source)
    source = source.replace(b"&lt;", b"<").replace(b"&gt;", b">").replace(b"&amp;", b"&")
    return MarkedText(source, targets)


def _protected_listing(listing: re.Match[bytes]) -> bytes:
    """Keep a listing's lines and indentation. Its links still count as the page's."""
    code = _BREAK_IN_LISTING.sub(b"\n", listing[1].replace(b"\f", b""))
    if not (lines := _TAG.sub(b"", code).rstrip().lstrip(b"\n")):
        return listing[1]
    links = b"".join(re.findall(rb"<a [^>]*>|</a>", code))
    return b"<pre>%s%s</pre>" % (lines.translate(_HIDE_SPACES), links)


def _spelt_out(element: re.Match[bytes]) -> bytes:
    """Write an exponent as 10^6 and a number's base as 101_2, lest they read as more digits."""
    words = _TAG.sub(b"", element[2]).strip().decode()
    before = element.string[max(element.start() - 1, 0) : element.start()]
    if element[1] == b"sub":
        return b"_" + element[2] if before.isdigit() else element[2]
    if _ORDINAL_OR_SIGN.fullmatch(words):
        return element[2]
    if before.isalpha() and words in ("2", "3"):
        return ("²" if words == "2" else "³").encode()
    return (f"^{words}" if words.lstrip("-−+").isalnum() else f"^({words})").encode()


def _targets(source: bytes) -> list[str]:
    found = [href if not image else _image(image) for href, image in _TARGET.findall(source)]
    lines = b"\n".join(found).decode().replace("&quot;", '"').replace("&amp;", "&")
    return lines.split("\n") if found else []


def _image(attributes: bytes) -> bytes:
    """Return an image's source and description. A picture within the page is only named."""
    values = dict(_ATTRIBUTE.findall(attributes.decode()))
    source = values.get("data-src") or values.get("src", "")
    if source.startswith("data:"):
        source = f"data:{xxh3_64_hexdigest(source.encode())}"
    description = " ".join(unescape(values.get("alt", "")).split())
    return f"{source}\t{description.replace('&', '&amp;')}".encode()


def _with_block_marks(lines: list[bytes]) -> bytes:
    """Put the mark of its block before each line. A line that begins with `<` names a tag."""
    pieces: list[bytes] = []
    nesting = _Nesting()
    separator = b""
    for line in filter(None, lines):
        if line[:1] == b"<":
            nesting.follow(line)
        elif line.strip(MARKS):
            pieces += [separator, nesting.marked(line)]
            separator = b"\n"
        elif blocks.IMAGE in line:  # A block without text needs no line of its own.
            pieces.append(nesting.marked(line))
        else:
            pieces.append(line)
    return b"".join(pieces)


class _Nesting:
    """The lists, quotations, heading or listing around the current line."""

    def __init__(self) -> None:
        self._lists: list[BlockKind] = []
        self._quotes = 0
        self._heading = 0
        self._in_listing = False
        self._item_begins = False

    def follow(self, tag: bytes) -> None:
        if tag in (b"<li", b"</li"):
            self._item_begins = tag == b"<li"
        elif tag in (b"<ul", b"<ol"):
            self._lists.append(BlockKind.ITEM if tag == b"<ul" else BlockKind.NUMBERED)
        elif tag in (b"</ul", b"</ol"):
            del self._lists[-1:]
        elif tag in (b"<pre", b"</pre"):
            self._in_listing = tag == b"<pre"
        elif tag in (b"<blockquote", b"</blockquote"):
            self._quotes += 1 if tag == b"<blockquote" else -1
        else:
            self._heading = int(tag[2:]) if tag[1:2] == b"h" else 0

    def marked(self, line: bytes) -> bytes:
        depth = min(len(self._lists), _DEEPEST_LIST)
        item_begins, self._item_begins = self._item_begins, False
        if line[:1] == _ROW:
            return line
        if self._in_listing:
            return _CODE + LEVEL * (depth + 1) + line.replace(b"\x17", b"\n" + _CODE)
        if self._heading:
            return _HEADING + LEVEL * self._heading + line
        if item_begins:
            kind = self._lists[-1] if depth else BlockKind.ITEM
            return kind.value + LEVEL * max(depth, 1) + line
        return (_QUOTE if self._quotes else _PARAGRAPH) + LEVEL * depth + line
