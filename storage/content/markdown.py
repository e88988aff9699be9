"""Blocks written as Markdown (CommonMark, with GitHub's tables and struck-out text)."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

from frontrank.storage.content.blocks import Block, BlockKind, Span, Style

# An underscore inside a word, and an ampersand that begins no entity, mean nothing in Markdown.
_SPECIAL = re.compile(
    r"[\\`*\[\]<>|~_&!]"  # One class comes first, since `re` finds that quickly.
    r"(?:(?<![_&!])|(?<=_)(?:(?<![^\W_]_)|(?![^\W_]))|(?<=&)(?=#?\w+;)|(?<=!)$)"
)
_BEGINS_A_BLOCK = re.compile(r"\d+(?=[.)](?: |$))|(?=[#+=-])")
_BACKTICKS = re.compile("`+")
_CLOSES_A_HEADING = re.compile("(?<= )#(?=#*$)")
_BARE_BAR = re.compile(r"(?<!\\)\|")
_ENDS_A_URL = re.compile(r"[ ()<>\\|`]")
_ITEMS = (BlockKind.ITEM, BlockKind.NUMBERED)
_INDENT = "    "


def as_markdown(blocks: Sequence[Block]) -> str:
    """Write blocks so that none of a page's own characters is read as markup."""
    pieces: list[str] = []
    numbers: list[int] = []  # For each list that is open, the number of its latest item, or 0.
    previous = None
    for group in _grouped(blocks):
        kind, level, _ = block = group[0]
        if kind in _ITEMS:
            # An item can be only one level deeper than the one before, or it would read as code.
            numbers = [*numbers, 0][:level]
            numbers[-1] = numbers[-1] + 1 if kind is BlockKind.NUMBERED else 0
            bullet = f"{numbers[-1]}." if numbers[-1] else "-"
            lines, depth = [f"{bullet} {_line(block)}"], len(numbers) - 1
        elif kind is BlockKind.HEADING:
            numbers = []
            lines, depth = [f"{'#' * level} {_CLOSES_A_HEADING.sub(_escaped, _line(block))}"], 0
        elif kind in (BlockKind.ROW, BlockKind.CODE):
            numbers = numbers[: level - 1]
            lines, depth = (_table if kind is BlockKind.ROW else _listing)(group), len(numbers)
        else:
            numbers = numbers[:level]
            sign = "> " if kind is BlockKind.QUOTE else ""
            lines, depth = [sign + _line(block)], len(numbers)
        if lines == [""]:
            continue
        pieces.append("\n" if kind in _ITEMS and previous in _ITEMS else "\n\n")
        pieces.append("\n".join([_INDENT * depth + line for line in lines]))
        previous = kind
    return "".join(pieces[1:])


def _grouped(blocks: Sequence[Block]) -> list[list[Block]]:
    """Gather the rows of each table and the lines of each listing. Other blocks stand alone."""
    groups: list[list[Block]] = []
    for block in blocks:
        goes_on = block.kind in (BlockKind.ROW, BlockKind.CODE) and block.level == 0
        if goes_on and groups and groups[-1][0].kind is block.kind:
            groups[-1].append(block)
        else:
            groups.append([block])
    return groups


def _table(rows: list[Block]) -> list[str]:
    header, *others = [list(map(_inline, row.cells())) for row in rows]
    header += [""] * (max(map(len, [header, *others])) - len(header))
    # A bar ends a cell even inside code, so it is escaped there too.
    return [
        "| " + " | ".join([_BARE_BAR.sub(_escaped, cell) for cell in cells]) + " |"
        for cells in [header, ["---"] * len(header), *others]
    ]


def _listing(lines: list[Block]) -> list[str]:
    texts = [line.text for line in lines]
    fence = _fence("\n".join(texts), shortest=3)
    return [fence, *texts, fence]


def _line(block: Block) -> str:
    text = _inline(block.spans)
    if start := _BEGINS_A_BLOCK.match(text):
        return f"{start[0]}\\{text[start.end() :]}"
    return text


def _inline(spans: Sequence[Span]) -> str:
    if len(spans) == 1 and spans[0].url is None and spans[0].image_link is None:
        return _styled(spans[0]).strip()
    parts = []
    for url, linked in groupby(spans, _link_of):
        text = "".join(map(_styled, linked))
        parts.append(_wrapped(text, "[", f"]({_escaped_url(url)})") if url else text)
    return "".join(parts).strip()


def _link_of(span: Span) -> str | None:
    return span.image_link if span.style is Style.IMAGE else span.url


def _styled(span: Span) -> str:
    if span.style is Style.CODE:
        fence = _fence(span.text, shortest=1)
        padding = " " if len(fence) > 1 else ""
        return _wrapped(span.text, fence + padding, padding + fence)
    text = _SPECIAL.sub(_escaped, span.text)
    if span.style is Style.IMAGE and span.url:
        return f"![{text}]({_escaped_url(span.url)})"
    return _wrapped(text, "~~", "~~") if span.style is Style.STRUCK else text


def _escaped(special: re.Match[str]) -> str:
    return "\\" + special[0]


def _wrapped(text: str, before: str, after: str) -> str:
    """Put delimiters around a text, but inside any spaces at its ends."""
    words = text.strip()
    return text.replace(words, before + words + after, 1) if words else text


def _fence(code: str, *, shortest: int) -> str:
    """Return a run of backticks that is longer than any in the code."""
    longest = max(map(len, _BACKTICKS.findall(code))) if "`" in code else 0
    return "`" * max(shortest, longest + 1)


@lru_cache(maxsize=1024)
def _escaped_url(url: str) -> str:
    return _ENDS_A_URL.sub(lambda found: f"%{ord(found[0]):02X}", url)
