"""Changes to a page's markup, so that the tree holds what a reader sees."""

import re

import pcre2
from selectolax.lexbor import LexborHTMLParser

# White space to HTML, so it may stand anywhere without changing the tree, and yet rare in text.
BETWEEN_BLOCKS = "\f"

_INLINE = (
    "span|a|code|em|b|i|strong|wbr|tt|var|kbd|samp|u|s|sub|font|mark|small|big|abbr|acronym|cite"
    "|dfn|ins|bdi|bdo|nobr|time|data|strike|slot|o:p|ruby|rb|rt|rp"
)
# What may follow a "<", and what is put in place of the match. The first that fits counts.
_EDITS = {
    r"template(?=\s[^<>]{0,200}shadowroot)": "\f<shadow-root",
    # Every other tag ends a word, unknown ones too. A `sup` with a link or a [ is a note.
    rf"(?<![\n ]<)(?!/?+(?i:{_INLINE})[ >\n\r\t/]"
    r"|/?(?i:sup)[^<>]{0,200}+>(?!<a|\[)|[^a-zA-Z/])": "\f<",
    # Two links in a row, and tabs and badges: inline elements that only a style sheet sets apart.
    r"/a>\K(?=<a )": "\f",
    r"/strong>\K(?=<span class)": "\f",  # A parameter's name, and then its type.
    r"/span>\K(?=<span class[^<>]{0,200}+>[A-Z0-9])": "\f",
}
# To mark the bytes is many times quicker than to mark the tree, and PCRE2 than `re`.
# In it `(*:text)` sets the MARK that the replacement names, so one pass does for all.
_TAG = pcre2.compile(f"<(?:{'|'.join(f'{tag}(*:{new})' for tag, new in _EDITS.items())})".encode())

# React's calls that move a part, sent late in a hidden element, to its placeholder.
_STREAMED = re.compile(rb'\$R[CRS]\("([\w:-]+)","([\w:-]+)"')
_MAX_STREAMED = 200


def place_streamed_parts(tree: LexborHTMLParser, markup: bytes) -> None:
    """Do what the page's scripts would: put each late part in place of its "Loading" notice."""
    for names in _STREAMED.findall(markup)[:_MAX_STREAMED]:
        ids = ",".join(f'[id="{name.decode()}"]' for name in names)
        placeholder = tree.css_first(f"template:is({ids})")
        part = tree.css_first(f"[hidden]:is({ids})")
        if placeholder and part:
            if "B:" in (placeholder.id or ""):  # A boundary, whose notice runs to a comment.
                while placeholder.next and placeholder.next.html != "<!--/$-->":
                    placeholder.next.decompose()
            for child in list(part.iter(include_text=True)):
                placeholder.insert_before(child)
            part.decompose()


def prepared(markup: bytes) -> bytes:
    """Put BETWEEN_BLOCKS where a word must end, and open declarative shadow roots."""
    return bytes(_TAG.sub(b"$*MARK", markup))


def as_written(attribute: str) -> str:
    """Undo `prepared` in a value that holds something like a tag."""
    return attribute.replace("\f<", "<")
