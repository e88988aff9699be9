"""Markup made ready for the parser, so that the tree's text is what a reader sees."""

import pcre2

# White space to HTML, so it may stand anywhere without changing the tree, and yet rare in text.
BETWEEN_BLOCKS = "\f"

_INLINE = (
    "span|a|code|em|b|i|strong|wbr|tt|var|kbd|samp|u|s|sub|font|mark|small|big|abbr|acronym|cite"
    "|dfn|ins|bdi|bdo|nobr|time|data|strike|slot|o:p"
)
# What may follow a "<", and what is put in place of the match. The first that fits counts.
_EDITS = {
    r"template(?=\s[^<>]{0,200}shadowroot)": "\f<shadow-root",
    # Every other tag ends a word, unknown ones too. A `sup` with attributes or a link is a note.
    rf"(?<![\n ]<)(?!/?+(?i:{_INLINE})[ >\n\r\t/]|/?(?i:sup)>(?!<a)|[^a-zA-Z/])": "\f<",
    # Two links in a row, and tabs and badges: inline elements that only a style sheet sets apart.
    r"/a>\K(?=<a )": " ",
    r"/span>\K(?=<span class[^<>]{0,200}+>[A-Z0-9])": " ",
}
# To mark the bytes is many times quicker than to mark the tree, and PCRE2 than `re`.
# In it `(*:text)` sets the MARK that the replacement names, so one pass does for all.
_TAG = pcre2.compile(f"<(?:{'|'.join(f'{tag}(*:{new})' for tag, new in _EDITS.items())})".encode())


def prepared(markup: bytes) -> bytes:
    """Put BETWEEN_BLOCKS where a word must end, and open declarative shadow roots."""
    return bytes(_TAG.sub(b"$*MARK", markup))


def as_written(attribute: str) -> str:
    """Undo `prepared` in a value that holds something like a tag."""
    return attribute.replace("\f<", "<")
