"""Choose a text table's header and columns from its first lines.

A header that names the columns settles everything. Without one, the columns are chosen by what
they hold, and a file that leaves the choice open is refused.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import TypeVar

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, URLS, FileKind, plain_name, warn_of_unknown_header
from frontrank.formats.opening import problem, quoted, warn
from frontrank.formats.rows import (
    NO_ROW,
    SPACES,
    WHOLE_LINE,
    Row,
    filled_width,
    sniff_delimiter,
    split_line,
    split_rows,
)

Value = TypeVar("Value")
_MAX_TITLE_ROWS = 30
_URL = re.compile(r"[a-z][a-z0-9+.-]*://|/|(?:[\w-]+\.)+[a-z]{2,}(?:[:/]\S*)?$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\s?%?|[1-5]\d\d [a-z ]+", re.I)
_URL_AND_NOTE = re.compile(r"\w+://[^\s,;]+ [^/.\"]+$")
_UNIT = re.compile(r"|-|%|\(.*\)|\[.*\]")
# What the status and follow columns of a link export hold, in any language.
_TYPICAL_CELLS = {"status": re.compile(r"[2-5]0\d|410"), "follow": re.compile(r"(?i)true|false")}


class CellType(Enum):
    EMPTY = auto()
    URL = auto()
    NUMBER = auto()
    WORD = auto()


def cell_type(cell: str) -> CellType:
    if cell in ("", "->", "-->", "=>", "→"):
        return CellType.EMPTY
    if _NUMBER.fullmatch(cell):
        return CellType.NUMBER
    return CellType.URL if _URL.match(cell) else CellType.WORD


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
    if head and re.match(r'"?sep=', head[0], re.IGNORECASE):  # A hint for Excel.
        head = ["", *head[1:]]
    numbers = [number for number, line in enumerate(head, 1) if not NO_ROW.match(line)]
    if not numbers:
        return None
    lines = [head[number - 1] for number in numbers]
    # Titles stand above the data, and seldom hold a URL.
    delimiter = sniff_delimiter([x for x in lines if "://" in x] or lines[len(lines) // 2 :])
    # SNAP's files have their header in the last comment.
    for number in [*numbers[:_MAX_TITLE_ROWS], numbers[0] - 1]:
        line = head[number - 1].lstrip("#% ") if number else ""
        with suppress(csv.Error):
            own_delimiter = sniff_delimiter([line])
            header = number, split_line(line, own_delimiter)
            if _names_columns(header[1], kind):
                table = _Table(head, own_delimiter, kind, path)
                if table.fits_under(header):
                    return table.layout_under(header)
    return _Table(head, delimiter, kind, path).layout_by_content()


def _names_columns(cells: list[str], kind: FileKind) -> bool:
    columns = kind.named_columns(cells)
    # "page,3" is a row, and "Site,http://…" is a note.
    holds_data = any(cell_type(cell) in (CellType.URL, CellType.NUMBER) for cell in cells)
    return kind.is_complete(columns) and (len(columns) > 1 or not holds_data)


class _Table:
    """The first rows of a table."""

    def __init__(self, head: list[str], delimiter: str, kind: FileKind, path: Path | str) -> None:
        self.head, self.delimiter, self.kind, self.path = head, delimiter, kind, path
        self.rows: list[Row] = []
        with suppress(UsageError):  # The head may end inside a cell. A real fault is met later.
            self.rows.extend(split_rows(head, delimiter, path, 1))
        self.width = _commonest([filled_width(cells) for _, cells in self.rows] or [0])

    def fits_under(self, header: Row) -> bool:
        """Return whether this is the header, and no title such as "Links from home to office"."""
        number, names = header
        below = [line for line in self.head[number:] if not NO_ROW.match(line)]
        if self.delimiter == WHOLE_LINE and below:  # "Seeds" may stand above "url,weight".
            next_names = re.split(r"[,;\t]", below[0])
            return len(next_names) == 1 or not _names_columns(next_names, self.kind)
        if NO_ROW.match(self.head[number - 1]):
            return len(names) == self.width > 1
        if self.delimiter == SPACES:
            return len(self.kind.named_columns(names)) > 1 and len(names) == self.width
        return True

    def layout_under(self, header: Row) -> TableLayout:
        number, names = header
        columns, plain_names = self.kind.named_columns(names), list(map(plain_name, names))
        for index in columns.values():
            if plain_names.count(plain_names[index]) > 1:
                message = f"two columns are named {quoted(names[index])}. Rename one."
                raise problem(self.path, number, message)
        data = [row for row in self.rows if row[0] > number]
        types = _column_types(data, len(names))
        if self.kind is URLS and types[columns["url"]] != CellType.URL and CellType.URL in types:
            if types.count(CellType.URL) > 1:
                raise self._unclear(number, "has several columns of URLs")
            columns["url"] = types.index(CellType.URL)  # As under "Name,Website".
        labels = [columns[role] for role in self.kind.labels]
        are_words = any(types[index] in (CellType.WORD, CellType.EMPTY) for index in labels)
        for row in self.rows:
            if row[0] < number and _column_types([row], len(names)) == types:
                is_set_apart = any(map(NO_ROW.match, self.head[row[0] : number - 1]))
                if not (are_words and (is_set_apart or row[1][0].endswith(":"))):
                    raise self._unclear(row[0], f"looks like data, but line {number} is a header")
        has_numbers = any(types[i] == CellType.NUMBER for i in range(len(types)) if i not in labels)
        if has_numbers and self.kind.numbers and columns.keys().isdisjoint(self.kind.numbers):
            raise self._unclear(number, "leaves open what its column of numbers means")
        if self.kind is EDGES:
            self._warn_of_untranslated_columns(names, data, columns)
        if data and all(map(_UNIT.fullmatch, data[0][1])):
            number = data[0][0]
        return TableLayout(self.delimiter, columns, len(names), number, names, are_words)

    def _warn_of_untranslated_columns(
        self, names: list[str], data: list[Row], columns: dict[str, int]
    ) -> None:
        """Warn of a link export in French, say, which has a Source and a Destination too."""
        for index in sorted(set(range(len(names))) - set(columns.values())):
            cells = [row[index] for _, row in data if index < len(row)]
            for role, typical in _TYPICAL_CELLS.items():
                matching = [cell for cell in cells if typical.fullmatch(cell)]
                if role not in columns and 2 * len(matching) > len(cells):
                    fix = f"If it is the link's {role}, name it '{role}', or export in English."
                    warn(self.path, f"the column {quoted(names[index])} is ignored. {fix}")

    def layout_by_content(self) -> TableLayout:
        if not self.rows:
            raise self._unclear(1, "has a quote that is not closed")
        types = _column_types(self.rows, self.width)
        if self.delimiter == WHOLE_LINE and self.kind.least_cells > 1:
            raise UsageError(
                f"{self.path} lacks a column, or its rows differ in length, as in an adjacency "
                f"list. It needs rows of '{self.kind.header}'."
            )
        if self.delimiter == WHOLE_LINE and all(_URL_AND_NOTE.match(c[0]) for _, c in self.rows):
            return _Table(self.head, SPACES, self.kind, self.path).layout_by_content()
        if self.delimiter == SPACES and self.kind.least_cells == 1 and {*types} == {CellType.WORD}:
            return _Table(self.head, WHOLE_LINE, self.kind, self.path).layout_by_content()
        columns = self._columns_by_type(types)
        start = 0
        while start < len(self.rows) - 1 and self._is_title(self.rows[start], types, columns):
            start += 1
        first, *rest = (cell_type(cells[0]) for _, cells in self.rows[start:])
        if first == CellType.WORD and len(rest) > 1 and set(rest) == {CellType.NUMBER}:
            raise self._unclear(self.rows[start][0], "could be a title or a row")
        if start and filled_width(self.rows[start - 1][1]) == self.width > 1:
            self._check_unknown_header(self.rows[start - 1], types, columns)
        elif self.kind is EDGES and self.width - types.count(CellType.EMPTY) > 2:
            source, target = (index + 1 for index in columns.values())
            warn(
                self.path,
                f"it has no header, so column {source} is taken for the source and {target} for "
                "the target. The rest is ignored, be it a weight or more of an adjacency list.",
            )
        are_words = any(types[columns[role]] == CellType.WORD for role in self.kind.labels)
        lines_above = self.rows[start][0] - 1
        return TableLayout(self.delimiter, columns, self.width, lines_above, [], are_words)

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
        lacks_a_label = len(labels) < wanted or (
            0 < len(urls) < wanted and CellType.NUMBER in types
        )
        if lacks_a_label or (self.kind.needs_number and not numbers):
            raise self._unclear(line, "lacks a column that is needed")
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

    def _is_title(self, row: Row, types: list[CellType], columns: dict[str, int]) -> bool:
        """Return whether a row above the data is a title, a note, or a header in unknown words."""
        number, cells = row
        if cell_type(cells[0]) == CellType.URL or [*map(cell_type, cells)] == [CellType.NUMBER]:
            return False
        if filled_width(cells) < self.kind.least_cells or cells[0].endswith(":"):
            return True
        is_set_apart = not self.head[number].strip(" ,;\t\n")
        typed = [index for index in columns.values() if types[index] != CellType.WORD]
        if self.width == 1:  # A single word may be a host's name.
            return bool(typed) and (is_set_apart or " " in cells[0])
        is_prose = " " in cells[0] and " " not in self.rows[-1][1][0]
        if is_set_apart and (is_prose or filled_width(cells) != self.width):
            return cell_type(cells[0]) == CellType.WORD
        own_types = _column_types([row], self.width)
        return bool(typed) and all(own_types[index] != types[index] for index in typed)

    def _check_unknown_header(
        self, header: Row, types: list[CellType], columns: dict[str, int]
    ) -> None:
        number, names = header
        if self.kind is EDGES:  # In other kinds of file, the types of the cells leave no doubt.
            if any(columns.get(role, i) != i for role, i in EDGES.named_columns(names).items()):
                raise self._unclear(number, "names only some of its columns in words that we know")
            if types.count(types[columns["source"]]) > 2:
                raise self._unclear(number, "does not say which columns are source and target")
        warn_of_unknown_header(self.path, names[: self.width], columns)

    def _unclear(self, line: int, what: str) -> UsageError:
        fix = f"Start the file with a header that names its columns, such as '{self.kind.header}'."
        return problem(self.path, line, f"{quoted(self.head[line - 1].strip())} {what}. {fix}")


def _column_types(rows: list[Row], width: int) -> list[CellType]:
    """Return the commonest type of cell in each column."""
    table = [(cells + [""] * width)[:width] for _, cells in rows] or [[""] * width]
    return [_commonest(list(map(cell_type, column))) for column in zip(*table, strict=True)]


def _commonest(values: Sequence[Value]) -> Value:
    """Return the commonest value. A tie goes to the later one, since titles come first."""
    return Counter(reversed(values)).most_common(1)[0][0]
