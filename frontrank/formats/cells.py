"""Split a line into cells, and tell what a cell looks like."""

import csv
import re
from collections.abc import Iterable
from enum import Enum
from itertools import chain

SPACE = " "  # As a separator: any run of spaces and tabs.
WHOLE_LINE = "\n"  # As a separator: none.

_SHEET_ERROR = r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)"
SHEET_ERROR = re.compile(_SHEET_ERROR)
_COMMENT = re.compile(rf'\s*(?:(?!{_SHEET_ERROR})#|%(?![0-9A-Fa-f]{{2}})|//\s|```|"# )')
_TRAILING_COMMENT = re.compile(r"\s+#\s.*")
_URL = re.compile(r"[a-z][a-z0-9+.-]*://|/|(?:[\w-]+\.)+[a-z]{2,}(?:[:/]\S*)?$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s?%?|[1-5]\d\d [a-z ]+", re.I)


class Shape(Enum):
    EMPTY = "empty"
    URL = "url"
    NUMBER = "number"
    WORD = "word"


_NO_PROSE = (Shape.URL, Shape.NUMBER)


def shape(cell: str) -> Shape:
    if cell in ("", "->", "-->", "=>", "→"):
        return Shape.EMPTY
    if _NUMBER.fullmatch(cell):
        return Shape.NUMBER
    return Shape.URL if _URL.match(cell) else Shape.WORD


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_blank(line: str) -> bool:
    """Spreadsheets write an empty row as bare separators."""
    return not line.strip(' \t\n,;|"\x1a\xa0\ufeff')


def split(line: str, separator: str, more: Iterable[str] = ()) -> tuple[list[str], int]:
    """The cells of the row that starts with `line`, and how many lines it took.

    A quoted cell may go on in `more`. Raises csv.Error if its quote is never closed.
    """
    if separator in (SPACE, WHOLE_LINE):
        line = _TRAILING_COMMENT.sub("", line).strip()
    if '"' not in line:
        noted = _TRAILING_COMMENT.search(line)  # But "Room # 5" is a label.
        if noted and shape(line[: noted.start()].split(separator)[-1].strip()) in _NO_PROSE:
            line = line[: noted.start()] if separator not in noted[0] else line
        cells = line.split(None if separator == SPACE else separator)
        return [cell.strip() for cell in cells], 1
    if separator == WHOLE_LINE:
        return [line[1:-1].replace('""', '"').strip() if line[0] == line[-1] == '"' else line], 1
    if separator == SPACE:
        line = line.replace("\t", " ")
    reader = csv.reader(
        chain([line], more),
        delimiter=separator,
        skipinitialspace=True,
        strict=line.count('"') % 2 == 1,  # With its quotes paired, a row cannot swallow the next.
    )
    return [cell.strip() for cell in next(reader)], reader.line_num


def filled_width(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width
