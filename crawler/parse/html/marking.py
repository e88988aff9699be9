"""From the HTML of a page's main content to marked text (see storage.content.blocks).

To walk the tree in Python would take longer than all the rest of parsing. So this works on the
parser's own serialisation, in which tags are balanced and in lower case, attributes are quoted,
and `<` occurs in no text or value. A few regular expressions then leave one line for each block.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import pcre2
from turbohtml import Element, unescape
from xxhash import xxh3_64_hexdigest

from frontrank.crawler.parse.html.tables import with_rows
from frontrank.storage.content import blocks
from frontrank.storage.content.blocks import LEVEL, MARKS, BlockKind


class MarkedText(NamedTuple):
    source: bytes
    targets: str  # As `Body.from_marked_text` takes them.

    @property
    def text(self) -> str:
        return self.source.translate(None, MARKS).decode()

    def start(self, characters: int) -> "MarkedText":
        """Return the beginning, with so many characters of text."""
        wanted = end = len(self.text[:characters].encode())
        while missing := wanted - len(self.source[:end].translate(None, MARKS)):
            end += missing
        return self._replace(source=self.source[:end])


_PARAGRAPH, _HEADING, _ITEM, _NUMBERED, _QUOTE, _ROW, _CODE = (kind.value for kind in BlockKind)
_DEEPEST_LIST = 10
_CONTROLS_AS_SPACES = bytes.maketrans(bytes(range(32)), b" " * 32)  # Or they would pass for marks.
# What no reader sees, and the serialiser leaves as it is, with any tags or halves of tags in it.
_UNSEEN = r"!--.*?-->|\?[^>]*+>|noframes.*?</noframes>|noembed.*?</noembed>"
_ESCAPED_SPACE_OR_UNSEEN = pcre2.compile(
    rb"(?s)&(?:nbsp|#13);(*: )|<(?:%s|(xmp|plaintext)\b.*?</\1>(*SKIP)(*FAIL))" % _UNSEEN.encode()
)
_OTHER_SPACE = pcre2.compile(
    rb"\xc2\x85|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
_ENTITY = pcre2.compile(rb"&(?:lt;(*:<)|gt;(*:>)|amp;(*:&))")
# White space in a listing is kept by hiding it, until the end, behind bytes that UTF-8 never uses.
_HIDDEN_SPACE, _HIDDEN_TAB, _HIDDEN_BREAK = b"\xf8", b"\xf9", b"\xfa"
_HIDE_SPACES = bytes.maketrans(b" \t\n", _HIDDEN_SPACE + _HIDDEN_TAB + _HIDDEN_BREAK)
_LISTING = pcre2.compile(rb"(?s)<(pre|xmp|plaintext)\b[^>]*+>(.*?)</\1>")
_TAG_IN_LISTING = pcre2.compile(
    b"(?:<br\\b[^>]*>|\n?(?:</(?:div|p|li)>)+\n?)(*:\n)"
    b"|</?(?:del|s|strike)(?=[ >])[^>]*>(*:~~)"
    b'|<span class="linenos">[^<]*</span>|<[^>]*>'  # Pygments' line numbers are no part of code.
)
_TAG = pcre2.compile(rb"<[^>]*>")
_RAISED_OR_LOWERED = pcre2.compile(
    rb"(?s)<(su[pb])\b[^>]*>((?:(?!</?su[pb]\b|<a |<img ).){0,200})</\1>"
)
_ORDINAL_OR_SIGN = re.compile(r"[^\W\d_]{2,}|[aeo]|\W*")

_INLINE = (
    "span|a|code|em|b|i|strong|wbr|tt|var|kbd|samp|u|s|sub|font|mark|small|big|abbr|acronym|cite"
    "|dfn|ins|bdi|bdo|nobr|time|data|strike|slot|o:p|ruby|rb|rt|rp"
)
INLINE = frozenset(_INLINE.split("|"))  # Every other tag ends a word, unknown ones too.
_END_TAGS = pcre2.compile(rf"</(?:{_INLINE})>".encode())
_BLOCKS = (
    "div|p|br|section|dd|dt|dl|hr|article|main|body|header|footer|aside|nav|figure|figcaption"
    "|details|summary|address|center|form|fieldset|legend|caption|hgroup|menu|dialog|textarea"
)
_STRUCTURE = "li|ul|ol|h[1-6]|pre|blockquote"
_END = "(?=[ >])[^>]*+>"
# What may follow a "<", and what replaces the tag. The first that fits counts.
_WORD_ENDS = {
    # Tabs, badges and a parameter's type: inline elements that only a style sheet sets apart.
    "/strong>(?=<span class)|/span>(?=<span class[^>]*+>[A-Z0-9])": b" ",
    rf"/?+(?:{_INLINE}){_END}|/sup>|sup{_END}(?!<a |\[)": b"",  # A `sup` with these is a note.
    _UNSEEN: b"",
    rf"script{_END}.*?</script>|style{_END}.*?</style>": b" ",  # As in a link with an icon.
    "[^>]*+>": b" ",
}
_KEEP = "(*SKIP)(*FAIL)"  # Leaves the tag for a later step.
_REPLACEMENTS = {
    "/a>(?=<a )": blocks.LINK_END + b" ",
    "/a>": blocks.LINK_END,
    # The sign that links to a heading.
    r'a (?=[^>]*+>(?:#|\xc2[\xb6\xa7])</a>)[^>]*href="#[^<]*+</a>': b" ",
    f'a (?=href="|[^>]* href=")[^>]*+>{_KEEP}': b"",
    rf"(?:code|tt|kbd|samp){_END}": blocks.CODE,
    "/(?:code|tt|kbd|samp)>": blocks.CODE_END,
    rf"/?+(?:{_BLOCKS}){_END}(?: *+</?+(?:{_BLOCKS}|span(?=>)){_END})*+ *+": b"\n",
    rf"/?(?:{_STRUCTURE})\K{_END}": b">\n",  # With \K, only what follows the name is replaced.
    rf"(?:img(?= )|/?(?:table|tr|td|th)){_END}{_KEEP}": b"",
    rf"sup{_END}": b" ",  # One that was not spelt out, such as a link to a note.
    # A task list's box, unlike that of a form, says what has been done.
    'input(?=[^>]* type="checkbox")(?=[^>]* disabled=)(?=[^>]* checked=)[^>]*+>': " ☑ ".encode(),
    rf"del{_END}": b" " + blocks.STRUCK,
    rf"(?:s|strike){_END}": blocks.STRUCK,
    "/del>": b" " + blocks.STRUCK_END,
    "/(?:s|strike)>": blocks.STRUCK_END,
    **_WORD_ENDS,
}


def _tag_pattern(replacements: dict[str, bytes]) -> pcre2.Pattern:
    """Compile patterns into one. `(*:text)` sets the $*MARK that each match is replaced with."""
    tags = [
        b"(?:%s)" % tag.encode() + (new and b"(*:%s)" % new) for tag, new in replacements.items()
    ]
    return pcre2.compile(b"(?s)<(?:%s)" % b"|".join(tags))


_SIMPLE_TAG, _ANY_TAG = _tag_pattern(_REPLACEMENTS), _tag_pattern(_WORD_ENDS)
_LINK_OR_IMAGE = pcre2.compile(
    rb'<a(?: [^>]*?)?? href="([^"]*+)[^>]*+>(*:%s)|(<img [^>]*+)>(*: %s)'
    % (blocks.LINK, blocks.IMAGE)
)
_ATTRIBUTE = re.compile(r' ([\w-]+)="([^"]*)"')
# Where scripts load a picture late, `src` is only a placeholder.
_IMAGE_SOURCES = ("data-src", "data-lazy-src", "data-original", "src")
_BARE_TAGS = re.compile(rb"(<[^>]*+>(?:<[^>]*+>)*+)")
_NEEDLESS_SPACE = pcre2.compile(
    rb" ++(?=[\x0f-\x15]*+(?:[ \n<]|\z))| +(?= )"  # Before another, or at the end of a line.
    rb"|\n(?=[ \x0f\x10\x12-\x15]*+(?:[\n<]|\z))"  # Before a line with no text or picture.
)
_SPACE_BEFORE_TEXT = pcre2.compile(rb"\n[\x0f-\x15]*+\K ")
# A block without text needs no line of its own.
_BREAK_BEFORE_PICTURE = pcre2.compile(rb"\n(?=[\x01-\x05][\x08\x0f-\x15]*+(?:\n|\z))")
_STRUCK = pcre2.compile(rb"\x14((?:[^\x14\x15]++|(?R))*+)\x15?")  # With any others inside it.
_WORDS = re.compile(rb"[^\0- ](?:[^\0-\x1f]*[^\0- ])?")


def mark(html: str) -> MarkedText:
    """Convert serialised HTML, from which scripts, styles and templates have been removed."""
    source = _ESCAPED_SPACE_OR_UNSEEN.sub(b"$*MARK", html.encode())
    if not html.isascii():
        source = _OTHER_SPACE.sub(b" ", source)
    source = _RAISED_OR_LOWERED.sub(_spelt_out, source)
    source = _LISTING.sub(_protected_listing, source).translate(_CONTROLS_AS_SPACES)
    source, targets = _take_out_targets(_SIMPLE_TAG.sub(b"$*MARK", source))
    if b"<table" in source:
        source = with_rows(source)
    source = _SPACE_BEFORE_TEXT.sub(b"", _NEEDLESS_SPACE.sub(b"", b"\n" + source))
    source = _with_block_marks(source).replace(_HIDDEN_SPACE, b" ").replace(_HIDDEN_TAB, b"\t")
    if blocks.STRUCK in source:
        source = _STRUCK.sub(_with_signs, source)
    return MarkedText(_ENTITY.sub(b"$*MARK", source), targets)


def text_of(node: Element) -> str:
    """Return an element's text, with a space wherever a tag ends a word."""
    html = node.inner_html
    return unescape(_ANY_TAG.sub(b"$*MARK", html.encode()).decode() if "<" in html else html)


def _protected_listing(listing: pcre2.Match) -> bytes:
    """Keep a listing's lines and indentation. Its links still count as the page's."""
    code: bytes = listing[2]
    if listing[1] != b"pre":  # The serialiser leaves the content of these two unescaped.
        code = code.replace(b"&", b"&amp;").replace(b"<", b"&lt;")
    lines = _TAG_IN_LISTING.sub(b"$*MARK", code) if b"<" in code else code
    if not (lines := lines.rstrip().lstrip(b"\n")):
        return code
    links = b"".join(re.findall(rb"<a [^>]*>|</a>", code))
    return b"<pre>%s%s</pre>" % (lines.translate(_HIDE_SPACES), links)


def _spelt_out(element: pcre2.Match) -> bytes:
    """Write an exponent as 10^6 and a number's base as 101_2, lest they read as more digits."""
    inner: bytes = element[2]
    text = _TAG.sub(b"", inner)
    words = " ".join(text.decode().split())
    before = _END_TAGS.sub(b"", element.string[max(element.start() - 50, 0) : element.start()])[-1:]
    if element[1] == b"sub":
        return b"_" + inner if before.isdigit() else inner
    if words.startswith("["):  # A note.
        return b" " + inner
    if _ORDINAL_OR_SIGN.fullmatch(words):
        return inner
    space = b" " if text[-1:].isspace() else b""
    if before.isalpha() and words in ("2", "3"):
        return ("²" if words == "2" else "³").encode() + space
    return (f"^{words}" if words.lstrip("-−–+").isalnum() else f"^({words})").encode() + space


def _with_signs(struck: pcre2.Match) -> bytes:
    inner = struck[1].translate(None, blocks.STRUCK + blocks.STRUCK_END)
    return blocks.STRUCK + _WORDS.sub(rb"~~\g<0>~~", inner) + blocks.STRUCK_END


def _take_out_targets(source: bytes) -> tuple[bytes, str]:
    """Replace the tags of links and images by marks, and return their targets apart."""
    parts = _LINK_OR_IMAGE.sub(b"$*MARK\0$1$2\0", source).split(b"\0")
    lines = b"\n".join(parts[1::2]).decode()
    return b"".join(parts[::2]), unescape(re.sub("<img( .*)", _image, lines))


def _image(tag: re.Match[str]) -> str:
    """Return an image's source and description. A picture within the page is only named."""
    values = dict(_ATTRIBUTE.findall(tag[1]))
    source = next(filter(None, map(values.get, _IMAGE_SOURCES)), "")
    source = source or next(iter(values.get("srcset", "").split()), "").rstrip(",")
    if source.startswith("data:"):
        source = f"data:{xxh3_64_hexdigest(source.encode())}"
    return f"{source}\t{' '.join(values.get('alt', '').split())}"


def _with_block_marks(source: bytes) -> bytes:
    """Replace the tags of lists, headings and the like by a mark at the start of each line."""
    parts = [b"", *_BARE_TAGS.split(source)]
    nesting = _Nesting()
    pieces: list[bytes] = []
    for tags, lines in zip(parts[::2], parts[1::2], strict=True):
        before, line_break, rest = lines.partition(b"\n")
        nesting, first, others = _follow(nesting, tags, has_lines=bool(line_break))
        if others == b"\n" + _CODE:
            rest = rest.replace(_HIDDEN_BREAK, b"\n")
        pieces += before, first, rest.replace(b"\n", others)
    source = b"".join(pieces)
    if blocks.IMAGE in source:
        source = bytes(_BREAK_BEFORE_PICTURE.sub(b"", source))
    return source.replace(b"\n", b"", 1) if source.lstrip(MARKS)[:1] == b"\n" else source


class _Nesting(NamedTuple):
    """The lists, quotations, heading, listing or table around the current line."""

    lists: bytes = b""  # For each, the mark of its items.
    quotes: int = 0
    heading: int = 0
    inside: bytes = b""  # The tag of a list item that has no line yet, a listing or a table.


@lru_cache(maxsize=1024)  # A site's pages repeat a few dozen such steps.
def _follow(nesting: _Nesting, tags: bytes, *, has_lines: bool) -> tuple[_Nesting, bytes, bytes]:
    """Return the nesting after a run of tags, and what begins the next line and the later ones."""
    lists, quotes, heading, inside = nesting
    for tag in re.findall(rb"/?\w+", tags):
        if tag in (b"li", b"pre", b"rows"):
            inside = tag
        elif tag in (b"/li", b"/pre", b"/rows"):
            inside = b""
        elif tag in (b"ul", b"ol"):
            lists += _ITEM if tag == b"ul" else _NUMBERED
        elif tag in (b"/ul", b"/ol"):
            lists = lists[:-1]
        elif tag in (b"blockquote", b"/blockquote"):
            quotes += 1 if tag == b"blockquote" else -1
        else:
            heading = int(tag[1:]) if tag[:1] == b"h" else 0
    if not has_lines:
        return _Nesting(lists, quotes, heading, inside), b"", b""
    levels = LEVEL * min(len(lists), _DEEPEST_LIST)
    first = others = (_QUOTE if quotes else _PARAGRAPH) + levels
    if inside == b"pre":
        first, others = _CODE + LEVEL + levels, _CODE
    elif inside == b"rows":
        first, others = _ROW + LEVEL + levels, _ROW
    elif heading:
        first = others = _HEADING + LEVEL * heading
    elif inside == b"li":
        first = lists[-1:] + levels if levels else _ITEM + LEVEL
    return _Nesting(lists, quotes, heading), b"\n" + first, b"\n" + others
