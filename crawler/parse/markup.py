"""Markup made ready for the parser, so that the tree's text is what a reader sees."""

import re

# White space to HTML, so it may stand anywhere without changing the tree, and yet rare in text.
BETWEEN_BLOCKS = "\f"

_INLINE = (
    "span|a|code|em|b|i|strong|wbr|tt|var|kbd|samp|u|s|sub|font|mark|small|big|abbr|acronym|cite"
    "|dfn|ins|bdi|bdo|nobr|time|data|strike|slot|o:p"
)
# Every other tag ends a word, unknown ones too. A `sup` with attributes or a link is a footnote.
# Marking the bytes takes a third of the time of marking the tree, unless case is ignored.
_BLOCK_TAG = re.compile(
    rf"<(?<![\n ]<)(?!/?+(?:{_INLINE}|(?=[A-Z])(?:{_INLINE.upper()}))[ >\n\r\t/]"
    r"|/?(?:sup|SUP)>(?!<a)|[^a-zA-Z/])".encode()
)
# Tabs and badges are inline elements that only a style sheet sets apart.
_TWO_SPANS = b"</span><span class"
_BADGE = re.compile(_TWO_SPANS + rb"(?=[^<>]{0,200}+>[A-Z0-9])")
_SHADOW_ROOT = re.compile(rb"<template(?=\s[^<>]{0,200}shadowroot)")


def prepared(markup: bytes) -> bytes:
    """Put BETWEEN_BLOCKS where a word must end, and open declarative shadow roots."""
    if b"shadowroot" in markup:
        markup = _SHADOW_ROOT.sub(b"<shadow-root", markup)
    if _TWO_SPANS in markup:
        markup = _BADGE.sub(b"</span> <span class", markup)
    return _BLOCK_TAG.sub(b"\f<", markup).replace(b"</a><a ", b"</a> <a ")


def as_written(attribute: str) -> str:
    """Undo `prepared` in a value that holds something like a tag."""
    return attribute.replace("\f<", "<")
