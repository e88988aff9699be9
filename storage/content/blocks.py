"""A page's main content: a list of blocks, kept once, from which all other forms are derived.

The parser hands over *marked text*: UTF-8 in which single control characters say where a block,
a link or a cell begins. The store keeps the text without them, so that search reads it as it is,
and beside it the *markup*: the same bytes with a dot for each byte of text, compressed. A page's
own characters can therefore never be taken for structure. The marks are part of the format.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum
from functools import lru_cache, partial
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

from ada_url import join_url

from frontrank.storage.packing import compressed, decompressed


class BlockKind(Enum):
    """Each value is the mark with which such a block begins."""

    PARAGRAPH = b"\x01"
    HEADING = b"\x02"
    ITEM = b"\x03"
    NUMBERED = b"\x04"
    QUOTE = b"\x05"
    ROW = b"\x06"
    CODE = b"\x07"


LEVEL = b"\x08"  # It follows the mark of a block, once for each level.
CELL = b"\x0e"  # It follows the tab that separates two cells.
LINK, LINK_END, IMAGE = b"\x0f", b"\x10", b"\x11"  # A link and an image each have a target.
CODE, CODE_END = b"\x12", b"\x13"
STRUCK, STRUCK_END = b"\x14", b"\x15"
STRUCK_SIGN = "~~"  # Plain text has no other way to say that words no longer hold.
MARKS = bytes([*range(0x01, 0x09), *range(0x0E, 0x16)])

_AS_DOTS = bytes(byte if byte in MARKS else ord(".") for byte in range(256))
_MARK_AND_TEXT = re.compile(rb"([^.])(\x08*)(\.*)")
_KINDS = {kind.value: kind for kind in BlockKind}
_SAFE_SCHEMES = ("http:", "https:", "mailto:", "tel:")
_CREDENTIALS = re.compile(r"^(https?://)[^/@]*@")


class Style(Enum):
    PLAIN = "plain"
    CODE = "code"
    STRUCK = "struck"
    IMAGE = "image"  # The text is its description, and the URL its source.
    CELL = "cell"  # The tab between two cells of a row.


class Span(NamedTuple):
    """A run of text in one style. `url` is absolute, as written and with its fragment."""

    text: str
    url: str | None = None
    style: Style = Style.PLAIN
    image_link: str | None = None  # Where an image leads, if it stands in a link.


class Block(NamedTuple):
    """A heading, a paragraph, a list item, a row of a table or a line of code.

    `level` is the rank of a heading, or the number of lists around an item or a paragraph. It is
    0 in a row or a line of code that continues a table or listing, and otherwise 1 more than the
    number of lists around it.
    """

    kind: BlockKind
    level: int
    spans: tuple[Span, ...]

    @property
    def text(self) -> str:
        return "".join(
            STRUCK_SIGN + text + STRUCK_SIGN if style is Style.STRUCK else text
            for text, _, style, _ in self.spans
            if style is not Style.IMAGE
        )

    def cells(self) -> list[list[Span]]:
        cells: list[list[Span]] = [[]]
        for span in self.spans:
            if span.style is Style.CELL:
                cells.append([])
            else:
                cells[-1].append(span)
        return cells


class Body(NamedTuple):
    """The main content as it is stored. Without markup, each line is a paragraph."""

    text: str
    markup: bytes | None = None

    @classmethod
    def from_marked_text(
        cls, marked: bytes, targets: str, base: str, meta: Mapping[str, str]
    ) -> Self:
        """Separate the text from its marks.

        `targets` has a line for each link and image, in order: its address as written, which
        may be relative to `base`. For an image, a tab and its description follow.
        """
        lines = f"{json.dumps([base, meta])}\n{targets}\n".encode()
        markup = compressed(lines + marked.translate(_AS_DOTS))
        return cls(marked.translate(None, MARKS).decode(), markup)

    def meta(self) -> dict[str, str]:
        """Return what the page's head declares, by name."""
        if self.markup is None:
            return {}
        _, meta = json.loads(decompressed(self.markup).partition(b"\n")[0])
        return dict(meta)

    def blocks(self, *, any_scheme: bool = False) -> list[Block]:
        """With `any_scheme`, keep addresses that are not safe to show, such as `file:`."""
        if self.markup is None:
            lines = filter(None, self.text.split("\n"))
            return [Block(BlockKind.PARAGRAPH, 0, (Span(line),)) for line in lines]
        head, *targets, dots = decompressed(self.markup).decode().split("\n")
        base, _ = json.loads(head)
        resolve = partial(_absolute, base=base, any_scheme=any_scheme)
        return list(_blocks(self.text.encode(), dots.encode(), iter(targets), resolve))

    def links(self) -> list[tuple[str, str]]:
        """Return the URL and text of each link, in order and with repeats."""
        from_blocks = (block.spans for block in self.blocks())
        return [link for spans in from_blocks for link in _links(spans)]

    def markdown(self) -> str:
        from frontrank.storage.content.markdown import as_markdown

        return as_markdown(self.blocks())


def _blocks(
    text: bytes, dots: bytes, targets: Iterator[str], resolve: Callable[[str], str | None]
) -> Iterator[Block]:
    """Put the text back between the marks. A link or a style may run on into the next block."""
    kind, level, spans = None, 0, list[Span]()
    url, is_code, is_struck, position = None, False, False, 0
    for mark, levels, run in _MARK_AND_TEXT.findall(dots):
        words = text[position : position + len(run)].decode(errors="ignore").rstrip("\n")
        position += len(run)
        if mark in _KINDS:
            if kind:
                yield Block(kind, level, tuple(spans))
            kind, level, spans = _KINDS[mark], len(levels), []
        elif mark in (LINK, LINK_END):
            url = resolve(next(targets, "")) if mark == LINK else None
        elif mark in (CODE, CODE_END):
            is_code = mark == CODE
        elif mark in (STRUCK, STRUCK_END):
            is_struck = mark == STRUCK
        elif mark == IMAGE:
            source, _, description = next(targets, "").partition("\t")
            spans.append(Span(description, resolve(source), Style.IMAGE, url))
        elif mark == CELL:
            spans.append(Span("\t", None, Style.CELL))
        if kind is BlockKind.ROW:
            words = words.rstrip("\t")
        if is_struck:
            words = words.replace(STRUCK_SIGN, "")
        if words:
            style = Style.STRUCK if is_struck else Style.CODE if is_code else Style.PLAIN
            if spans and spans[-1].url == url and spans[-1].style is style:
                words = spans.pop().text + words
            spans.append(Span(words, url, style))
    if kind:
        yield Block(kind, level, tuple(spans))


@lru_cache(maxsize=1024)  # A page links to the same few addresses again and again.
def _absolute(address: str, base: str, *, any_scheme: bool) -> str | None:
    """Resolve an address. Return None for one that is not safe to follow, such as a script."""
    try:
        url = join_url(base, address) if address else ""
    except ValueError:
        return address if any_scheme else None
    if "@" in url:
        url = _CREDENTIALS.sub(r"\1", url)
    return url if (any_scheme and url) or url.startswith(_SAFE_SCHEMES) else None


def _links(spans: Sequence[Span]) -> Iterator[tuple[str, str]]:
    words = (span for span in spans if span.style is not Style.IMAGE)
    for url, parts in groupby(words, attrgetter("url")):
        if url:
            yield url, "".join(part.text for part in parts).strip()
