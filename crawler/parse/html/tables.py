"""The rows of a table of data, and how to tell one from a table that only lays a page out."""

import re

from frontrank.storage.content.blocks import CELL, MARKS

_ROW = re.compile(rb"<tr\b[^>]*>(.*?)</tr>", re.DOTALL)
_CELL = re.compile(rb"<t[dh]\b([^>]*)>(.*?)</t[dh]>", re.DOTALL)
_SPAN = re.compile(rb' (col|row)span="(\d{1,3})"')
_FOR_LAYOUT = re.compile(rb'^<table[^>]* role="(?:presentation|none)"|<h[12]\b')
_LARGE_BLOCK = re.compile(rb"<(?:h\d|pre|blockquote)\b")
_BREAK = re.compile(rb"(?:<[^>]*>|[ \n\xf8-\xfa])+")
_LONGEST_PLAIN_CELL = 1000
_WIDEST_SPAN = 50
_MAX_EMPTY_CELLS_PER_BYTE = 2  # Spans could otherwise make a small page huge.


def as_rows(table: bytes) -> bytes:
    """Return a line for each row, or the table unchanged if it is only for layout.

    The table has no other inside it, and is simplified as far as `marking.mark` has got.
    """
    before, *parts = _ROW.split(table)
    rows = [_CELL.findall(row) for row in parts[::2]]
    if not _holds_data(table, rows):
        return table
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
    return b"\n".join([before, b"<rows>", *lines, b"</rows>", *parts[1::2]])


def _holds_data(table: bytes, rows: list[list[tuple[bytes, bytes]]]) -> bool:
    if max(map(len, rows), default=0) < 2 or _FOR_LAYOUT.search(table):
        return False
    if b"<th" in table:
        return True
    longest = max(len(content.strip()) for row in rows for _, content in row)
    return len(rows) > 1 and longest <= _LONGEST_PLAIN_CELL and not _LARGE_BLOCK.search(table)


def _on_one_line(content: bytes) -> bytes:
    line = _BREAK.sub(b" ", content).strip()
    return line if line.strip(MARKS + b" ") else line.replace(b" ", b"")
