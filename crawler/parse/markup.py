"""Markup made ready for the parser, so that the tree's text is what a reader sees."""

import pcre2

# White space to HTML, so it may stand anywhere without changing the tree, and yet rare in text.
BETWEEN_BLOCKS = "\f"

_INLINE = (
    "span|a|code|em|b|i|strong|wbr|tt|var|kbd|samp|u|s|sub|font|mark|small|big|abbr|acronym|cite"
    "|dfn|ins|bdi|bdo|nobr|time|data|strike|slot|o:p"
)
# Every other tag ends a word, unknown ones too. A `sup` with attributes or a link is a footnote.
# To mark the bytes is many times quicker than to mark the tree, and PCRE2 than `re`.
_BLOCK_TAG = pcre2.compile(
    rf"<(?<![\n ]<)(?!/?+(?i:{_INLINE})[ >\n\r\t/]|/?(?i:sup)>(?!<a)|[^a-zA-Z/])".encode()
)
# Two links in a row, and tabs and badges: inline elements that only a style sheet sets apart.
_SET_APART = pcre2.compile(rb"</a>\K(?=<a )|</span>\K(?=<span class[^<>]{0,200}+>[A-Z0-9])")
_SHADOW_ROOT = pcre2.compile(rb"<template(?=\s[^<>]{0,200}shadowroot)")


def prepared(markup: bytes) -> bytes:
    """Put BETWEEN_BLOCKS where a word must end, and open declarative shadow roots."""
    markup = _SET_APART.sub(b" ", _SHADOW_ROOT.sub(b"<shadow-root", markup))
    return bytes(_BLOCK_TAG.sub(b"\f<", markup))


def as_written(attribute: str) -> str:
    """Undo `prepared` in a value that holds something like a tag."""
    return attribute.replace("\f<", "<")
