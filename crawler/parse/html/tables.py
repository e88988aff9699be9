"""The rows of a table of data, and how to tell one from a table that only lays a page out."""

import re
from functools import partial

from frontrank.storage.content.blocks import CELL, MARKS

_TABLE_TAG = re.compile(rb"</?t[^>]*+>")
_INNERMOST_TABLE = re.compile(rb"<table\b(?:[^<]++|<(?!/?table\b))*+</table>")
_ROW = re.compile(rb"<tr\b[^>]*>(.*?)</tr>", re.DOTALL)
_CELL = re.compile(rb"<t[dh]\b([^>]*)>(.*?)</t[dh]>", re.DOTALL)
_SPAN = re.compile(rb' (col|row)span="(\d{1,3})"')
_FOR_LAYOUT = re.compile(rb'<table[^>]* role="(?:presentation|none)"')
_PAGE_HEADING = re.compile(rb"<h[12]\b")
_LARGE_BLOCK = re.compile(rb"<(?:h\d|pre|blockquote)\b")
_TAG = re.compile(rb"<[^>]*>")
_BREAKS_AS_SPACES = bytes.maketrans(CELL + b"\xf8\xf9\xfa", b"    ")  # Also those of a listing.
_LONGEST_PLAIN_CELL = 1000
_WIDEST_SPAN = 50
_MAX_EMPTY_CELLS_PER_BYTE = 2  # Spans could otherwise make a small page huge.


def with_rows(source: bytes) -> bytes:
    """Replace all tables, in a page that is simplified as far as `marking.mark` has got."""
    source = _INNERMOST_TABLE.sub(_as_rows, source)
    if b"</th>" in source:  # A table that holds another is data only if its columns have headings.
        source = _INNERMOST_TABLE.sub(partial(_as_rows, is_outer=True), source)
    return _TABLE_TAG.sub(b"\n", source)


def _as_rows(found: re.Match[bytes], *, is_outer: bool = False) -> bytes:
    """Return a line for each row, or only the content if the table is for layout."""
    table = found[0]
    before, *parts = _ROW.split(table)
    rows = [_CELL.findall(row) for row in parts[::2]]
    has_headings = bool(parts) and len(rows[0]) > 1 and b"<td" not in parts[0]  # Of columns.
    if _FOR_LAYOUT.match(table) or not (
        has_headings or (not is_outer and _seems_data(table, rows))
    ):
        return _TABLE_TAG.sub(b"\n", table)
    lines: list[bytes] = []
    covered: dict[int, int] = {}  # By column, the first row below a cell that spans several.
    capacity = _MAX_EMPTY_CELLS_PER_BYTE * len(table)
    for number, row in enumerate(rows):
        cells: list[bytes] = []
        for attributes, content in row:
            while capacity > 0 and covered.get(len(cells), 0) > number:
                cells.append(b"")
            spans = {name: int(count) for name, count in _SPAN.findall(attributes)}
            width = min(spans.get(b"col", 1), _WIDEST_SPAN) if capacity > 0 else 1
            for column in range(len(cells), len(cells) + width):
                covered[column] = number + spans.get(b"row", 1)
            cells += [_on_one_line(content)] + [b""] * (width - 1)
        capacity -= len(cells)
        if any(cells):
            lines.append((b"\t" + CELL).join(cells))
    # Any caption is among what stands around the rows.
    before, after = (_TABLE_TAG.sub(b"\n", each) for each in (before, b"\n".join(parts[1::2])))
    return b"\n".join([before, b"<rows>", *lines, b"</rows>", after])


def _seems_data(table: bytes, rows: list[list[tuple[bytes, bytes]]]) -> bool:
    divided_rows = sum(len(row) > 1 for row in rows)
    if not divided_rows or _PAGE_HEADING.search(table):
        return False
    if b"<th" in table:
        return True
    longest = max(len(content.strip()) for row in rows for _, content in row)
    return divided_rows > 1 and longest <= _LONGEST_PLAIN_CELL and not _LARGE_BLOCK.search(table)


def _on_one_line(content: bytes) -> bytes:
    line = b" ".join(_TAG.sub(b" ", content).translate(_BREAKS_AS_SPACES).split())
    return line if line.strip(MARKS + b" ") else line.replace(b" ", b"")
