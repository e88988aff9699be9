"""Choose a text table's header and columns from its first lines.

A header that names the columns settles everything. Without one, every row is data, and the
columns are told apart by what they hold. A file that leaves the choice open is refused.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TypeVar

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, URLS, FileKind, plain_name
from frontrank.formats.opening import problem, quoted, warn
from frontrank.formats.rows import (
    NO_ROW,
    SPACES,
    WHOLE_LINE,
    Row,
    filled_width,
    sniff_delimiter,
    split_rows,
)

Value = TypeVar("Value")
_MAX_TITLE_ROWS = 30


class CellType(Enum):
    """Each value is the pattern of such a cell. The first that fits is its type."""

    EMPTY = r"|->"
    NUMBER = r"[-+−]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s?%?|[1-5]\d\d [a-z ]+"
    URL = r"(?:[a-z][a-z0-9+.-]*://|/).*|(?:[\w-]+\.)+[a-z]{2,}(?:[:/]\S*)?"
    WORD = r".*"


def cell_type(cell: str) -> CellType:
    return next(kind for kind in CellType if re.fullmatch(kind.value, cell, re.I | re.DOTALL))


@dataclass(frozen=True)
class TableLayout:
    delimiter: str
    columns: dict[str, int]  # The index of each role's column.
    width: int
    lines_above: int  # Titles, comments and the header.
    header: list[str]  # Empty if there is none.
    labels_are_words: bool  # Then "Total" or "source" may be one of them.


def find_layout(head: list[str], kind: FileKind, path: Path | str) -> TableLayout | None:
    """Return the layout of a table that begins with these lines, or None if they hold no row."""
    numbers = [number for number, line in enumerate(head, 1) if not NO_ROW.match(line)]
    if not numbers:
        return None
    headers = []
    # SNAP's files have their header in the last comment.
    for number in filter(None, [*numbers[:_MAX_TITLE_ROWS], numbers[0] - 1]):
        line = head[number - 1].lstrip("#% ")
        delimiter = sniff_delimiter([line])
        for _, names in _rows_in([line], delimiter):
            if kind.is_complete(columns := kind.named_columns(names)):
                table = _Table(head, delimiter, kind, path)
                if table.is_header(number, names):
                    headers.append((len(columns), table, number, names))
    if headers:  # A title such as "Seeds" may name a column too, but the header names more.
        _, table, number, names = max(headers, key=lambda header: header[0])
        return table.layout_under(number, names)
    lines = [head[number - 1] for number in numbers]
    return _Table(head, sniff_delimiter(lines[len(lines) // 2 :]), kind, path).layout_by_content()


class _Table:
    """The first rows of a table."""

    def __init__(self, head: list[str], delimiter: str, kind: FileKind, path: Path | str) -> None:
        self.head, self.delimiter, self.kind, self.path = head, delimiter, kind, path
        self.rows = _rows_in(head, delimiter)
        self.width = _commonest([filled_width(cells) for _, cells in self.rows] or [0])

    def is_header(self, number: int, names: list[str]) -> bool:
        """Return whether a line that has the names of the columns is their header."""
        columns = self.kind.named_columns(names)
        if len(columns) == 1 and {CellType.URL, CellType.NUMBER} & set(map(cell_type, names)):
            return False  # "page,3" is a row, and "Site,http://…" is a note.
        if self.delimiter == SPACES or NO_ROW.match(self.head[number - 1]):
            return len(columns) > 1 and filled_width(names) == self.width  # No "Links from A to B".
        return True

    def layout_under(self, number: int, names: list[str]) -> TableLayout:
        columns, plain_names = self.kind.named_columns(names), list(map(plain_name, names))
        for index in columns.values():
            if plain_names.count(plain_names[index]) > 1:
                message = f"two columns are named {quoted(names[index])}. Rename one."
                raise problem(self.path, number, message)
        data = [row for row in self.rows if row[0] > number]
        types = _column_types(data, len(names))
        labels = [columns[role] for role in self.kind.labels]
        are_words = any(types[index] in (CellType.WORD, CellType.EMPTY) for index in labels)
        if self.kind is URLS and are_words and CellType.URL in types:
            raise self._unclear(number, "does not name its column of URLs")
        for row in self.rows:
            if row[0] < number and _column_types([row], len(names)) == types:
                is_set_apart = any(map(NO_ROW.match, self.head[row[0] : number - 1]))
                if not (are_words and (is_set_apart or row[1][0].endswith(":"))):
                    raise self._unclear(row[0], f"looks like data, but line {number} is a header")
        # A link export in French has a Source and a Destination too, but no "status" or "follow".
        ignored = [
            quoted(name)
            for index, name in enumerate(names)
            if index not in columns.values() and _holds_values(data, index)
        ]
        if ignored and self.kind.numbers and columns.keys().isdisjoint(self.kind.numbers):
            raise self._unclear(number, "leaves open what its column of numbers means")
        if ignored and self.kind is EDGES and not {"status", "follow"} <= columns.keys():
            fix = "Links have no weights. If it is their 'status' or 'follow', name it so."
            warn(self.path, f"the column {' and '.join(ignored)} is ignored. {fix}")
        return TableLayout(self.delimiter, columns, len(names), number, names, are_words)

    def layout_by_content(self) -> TableLayout:
        if not self.rows:
            raise self._unclear(1, "has a quote that is not closed")
        if self.kind is EDGES and _is_matrix([cells for _, cells in self.rows]):
            fix = f"Save it as rows of '{EDGES.header}'."
            raise UsageError(f"{self.path} is an adjacency matrix, which is not read here. {fix}")
        types = _column_types(self.rows, self.width)
        if self.delimiter == SPACES and self.kind.least_cells == 1 and {*types} == {CellType.WORD}:
            return _Table(self.head, WHOLE_LINE, self.kind, self.path).layout_by_content()
        (number, first), last = self.rows[0], self.rows[-1][1]
        # Among words, only its length and an empty row below it give a title away.
        is_prose = len(" ".join(first).split()) > len(" ".join(last).split()) + 1
        is_set_apart = any(map(NO_ROW.match, self.head[number : number + 1]))
        is_title = is_prose and is_set_apart and CellType.URL not in map(cell_type, first)
        pairs = set(zip(map(cell_type, first), types, strict=False))
        if is_title or pairs & {(CellType.WORD, CellType.URL), (CellType.WORD, CellType.NUMBER)}:
            raise self._unclear(number, "could be a title, a header in unknown words, or a row")
        columns = self._columns_by_type(types)
        if self.kind is EDGES and self.width - types.count(CellType.EMPTY) > 2:
            source, target = (index + 1 for index in columns.values())
            warn(
                self.path,
                f"it has no header, so column {source} is taken for the source and {target} for "
                "the target. The rest is ignored, be it a weight or more of an adjacency list.",
            )
        are_words = any(types[columns[role]] == CellType.WORD for role in self.kind.labels)
        return TableLayout(self.delimiter, columns, self.width, number - 1, [], are_words)

    def _columns_by_type(self, types: list[CellType]) -> dict[str, int]:
        """Take the columns of URLs for the labels, or else the first columns."""
        line, wanted = self.rows[len(self.rows) // 2][0], len(self.kind.labels)
        urls = [index for index, found in enumerate(types) if found == CellType.URL]
        filled = [index for index, found in enumerate(types) if found != CellType.EMPTY]
        labels = urls if len(urls) == wanted else filled[:wanted]
        numbers = [i for i in filled if types[i] == CellType.NUMBER and i not in labels]
        if len(urls) > wanted:
            raise self._unclear(line, f"has {len(urls)} columns of URLs")
        if not urls and self.width > wanted and types[:2] == [CellType.NUMBER, CellType.WORD]:
            raise self._unclear(line, "starts with a number that may or may not be a label")
        lacks_a_url = 0 < len(urls) < wanted and CellType.NUMBER in types
        if len(labels) < wanted or lacks_a_url or (self.kind.needs_number and not numbers):
            what = "lacks a column, or the rows differ in length, as in an adjacency list"
            raise self._unclear(line, what)
        columns = dict(zip(self.kind.labels, labels, strict=True))
        if self.kind.numbers and len(numbers) > 1:
            raise self._unclear(line, "has several numbers, or a decimal comma outside quotes")
        if self.kind.numbers and numbers:
            columns[next(iter(self.kind.numbers))] = numbers[0]
        # Text right behind a URL's comma or semicolon may be the rest of that URL.
        unused_behind_a_url = {index + 1 for index in urls} & set(filled) - set(columns.values())
        if unused_behind_a_url and re.search(r'://[^\s"]*[,;][^\s"]', self.head[line - 1]):
            is_last = self.kind is not URLS and min(unused_behind_a_url) > max(columns.values())
            if self.delimiter in ",;" and not is_last:
                raise self._unclear(line, "has a further column, or a URL that holds the delimiter")
        return columns

    def _unclear(self, line: int, what: str) -> UsageError:
        fix = f"Start the file with a header that names its columns, such as '{self.kind.header}'."
        return problem(self.path, line, f"{quoted(self.head[line - 1].strip())} {what}. {fix}")


def _rows_in(lines: list[str], delimiter: str) -> list[Row]:
    """Return the rows before any open quote, since the lines may end inside a cell."""
    rows = []
    with suppress(UsageError):
        for number, cells in split_rows(lines, delimiter, ""):
            if not NO_ROW.match(lines[number - 1]):
                rows.append((number, list(map(str.strip, cells))))
    return rows


def _is_matrix(rows: list[list[str]]) -> bool:
    """Return whether the columns have the names of the rows, or all cells are 0 or 1."""
    if len(rows) < 3 or len(rows[1]) < 3:
        return False
    names = rows[0][1 - len(rows[1]) :]
    is_labelled = len(rows) > 3 or not rows[0][0]  # Three rows of numbers could agree by chance.
    if is_labelled and names[: len(rows) - 1] == [row[0] for row in rows[1:]]:
        return all(cell_type(cell) in (CellType.NUMBER, CellType.EMPTY) for cell in rows[1][1:])
    return all(re.fullmatch(r"[01](\.0*(e\+00)?)?", cell) for row in rows for cell in row)


def _holds_values(rows: list[Row], index: int) -> bool:
    """Return whether most of a column's cells are numbers, or true and false."""
    cells = [row[index].lower() for _, row in rows if index < len(row)]
    values = [x for x in cells if x in ("true", "false") or cell_type(x) == CellType.NUMBER]
    return 2 * len(values) > len(cells)


def _column_types(rows: list[Row], width: int) -> list[CellType]:
    """Return the commonest type of cell in each column."""
    table = [(cells + [""] * width)[:width] for _, cells in rows] or [[""] * width]
    return [_commonest(list(map(cell_type, column))) for column in zip(*table, strict=True)]


def _commonest(values: Sequence[Value]) -> Value:
    """Return the commonest value. A tie goes to the later one, since titles come first."""
    return Counter(reversed(values)).most_common(1)[0][0]
