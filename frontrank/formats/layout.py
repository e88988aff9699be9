"""Work out a text table's separator, header and columns from its first lines.

A header that names the columns settles everything. Without one, the separator is the one that
gives rows of one width and a sensible shape. Where two readings remain, we stop and say so.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from frontrank.common.errors import UsageError
from frontrank.formats import cells as cell
from frontrank.formats.cells import SPACE, WHOLE_LINE, Shape, shape
from frontrank.formats.columns import EDGES, URLS, Kind, plain_name
from frontrank.formats.opening import note_guess, problem, quoted, warn

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACE: "spaces"}
_MAX_TITLE_ROWS = 30
_UNIT = re.compile(r"|-|%|\(.*\)|\[.*\]")
# Cells that show a column to hold what we would use, had it a name that we know.
_TELLING = {"status": re.compile(r"[2-5]0\d|410"), "follow": re.compile(r"(?i)true|false")}
_SECOND_URL = re.compile(r"[,;|\s]\s*https?://")


@dataclass(frozen=True)
class Layout:
    separator: str
    columns: dict[str, int]
    width: int
    skip: int  # Lines before the first row of data.
    header: list[str]  # Empty if there is none.
    wordy: bool  # The labels are words, so "Total" or "source" may be one of them.


class _Row(NamedTuple):
    line: int
    cells: list[str]


def find_layout(head: list[str], kind: Kind, path: Path | str) -> Layout | None:
    """None if the lines hold nothing but comments."""
    separators = list(_SEPARATORS)
    if head and (told := re.match(r'"?sep=([,;|\t])', head[0], re.IGNORECASE)):
        separators, head = [told[1]], ["", *head[1:]]  # Excel's own convention.
    elif kind.least_cells == 1:
        separators.append(WHOLE_LINE)
    readings = [_Reading(head, separator, kind, path) for separator in separators]
    if not any(reading.rows for reading in readings):
        return None
    headed = [(row, reading) for reading in readings if (row := reading.header())]
    if headed:
        row, reading = max(headed, key=lambda pair: pair[1].merit_of_header(pair[0]))
        return reading.layout_under(row)
    return _likeliest(readings).layout_by_shape()


def _likeliest(readings: list["_Reading"]) -> "_Reading":
    fits = {reading: reading.fitting_rows() for reading in readings}
    best, *rivals = [reading for reading in readings if fits[reading] == max(fits.values())]
    row = next((row for row in reversed(best.rows) if best.fits(row)), None)
    if row is None:
        raise readings[0].no_columns()
    for rival in rivals:
        if not best.beats(rival, row):
            one, other = (_SEPARATORS.get(r.separator, "nothing") for r in (best, rival))
            raise best.unclear(row, f"could be split at {one} or at {other}")
    return best


class _Reading:
    """The first lines, as one separator splits them."""

    def __init__(self, head: list[str], separator: str, kind: Kind, path: Path | str) -> None:
        self.head, self.separator, self.kind, self.path = head, separator, kind, path
        self.rows: list[_Row] = []
        self.comments: list[_Row] = []  # Above the first row, where SNAP keeps its header.
        self._split_lines()
        widths = Counter(cell.filled_width(row.cells) for row in reversed(self.rows))
        wide_enough = [width for width, _ in widths.most_common() if width >= kind.least_cells]
        self.width = wide_enough[0] if wide_enough else 0

    def _split_lines(self) -> None:
        lines = enumerate(self.head, start=1)
        for number, line in lines:
            try:
                if cell.is_comment(line):
                    if not self.rows:
                        cells, _ = cell.split(line.lstrip("#% "), self.separator)
                        self.comments.append(_Row(number, cells))
                elif not cell.is_blank(line):
                    more = (text for _, text in lines)
                    self.rows.append(_Row(number, cell.split(line, self.separator, more)[0]))
            except csv.Error:  # The head may end inside a cell; a real fault is reported later.
                if not cell.is_comment(line):
                    self.rows.append(_Row(number, [line.strip()]))

    def header(self) -> _Row | None:
        """The row that names the columns we need. A comment will do if it is as wide as a row."""
        named = [row for row in self.rows[:_MAX_TITLE_ROWS] if self._names_columns(row)]
        named = named or [
            row
            for row in self.comments[-1:]
            if self._names_columns(row) and len(row.cells) == self.width > 1
        ]
        if self.kind.least_cells == 1 and named:  # "Seeds" may be a title above "url,weight".
            return max(named[:2], key=lambda row: len(self.kind.named_columns(row.cells)))
        return named[0] if named else None

    def _names_columns(self, row: _Row) -> bool:
        columns = self.kind.named_columns(row.cells)
        if not self.kind.labels.keys() <= columns.keys():
            return False
        if any(shape(text) in (Shape.URL, Shape.NUMBER) for text in row.cells):
            return len(columns) > 1  # "page,3" is data, and "Site,http://..." a note.
        if self.separator == SPACE and row is not self.rows[-1] and len(row.cells) != self.width:
            return False  # A sentence, such as "Links from home to office".
        if self.separator == SPACE and len(columns) == 1 < len(row.cells):
            return False  # A title, such as "My seeds".
        return not self.kind.needs_number or bool(columns.keys() & self.kind.numbers.keys())

    def merit_of_header(self, row: _Row) -> tuple[int, bool]:
        # A lone "url" has no separator, so the commas below it belong to the URLs.
        whole = self.separator == WHOLE_LINE
        return len(self.kind.named_columns(row.cells)), len(row.cells) > 1 or whole

    def layout_under(self, header: _Row) -> Layout:
        columns = self.kind.named_columns(header.cells)
        names = [plain_name(name) for name in header.cells]
        for index in columns.values():
            if names.count(names[index]) > 1:
                message = f"two columns are named {quoted(header.cells[index])}. Rename one."
                raise problem(self.path, header.line, message)
        data = [row for row in self.rows if row.line > header.line]
        usual = self._usual_shapes(data, len(names))
        if self.kind is URLS and usual[columns["url"]] is not Shape.URL and Shape.URL in usual:
            if usual.count(Shape.URL) > 1:
                raise self.unclear(header, "has several columns of URLs")
            columns["url"] = usual.index(Shape.URL)  # As under "Name,Website".
        labels = [columns[role] for role in self.kind.labels]
        wordy = any(usual[index] in (Shape.WORD, Shape.EMPTY) for index in labels)
        for row in self.rows:
            if row.line < header.line and self._is_data_above(row, header, usual, wordy):
                raise problem(
                    self.path,
                    row.line,
                    f"this looks like data, but line {header.line} looks like the header. "
                    f"Make '{self.kind.header}' the first line, or start this one with #.",
                )
        unnamed = [i for i, s in enumerate(usual) if s is Shape.NUMBER and i not in labels]
        if self.kind.numbers and unnamed and not columns.keys() & self.kind.numbers.keys():
            raise self.unclear(header, "leaves open what its column of numbers means")
        self._note_untranslated(header, data, columns)
        has_units = data and all(_UNIT.fullmatch(text) for text in data[0].cells)
        skip = data[0].line if has_units else header.line
        return Layout(self.separator, columns, len(names), skip, header.cells, wordy)

    def _note_untranslated(self, header: _Row, data: list[_Row], columns: dict[str, int]) -> None:
        """A link export in French has a Source and a Destination too."""
        table = zip(
            *(row.cells for row in data if len(row.cells) == len(header.cells)), strict=True
        )
        for index, texts in enumerate(table if self.kind is EDGES else ()):
            for role, telling in _TELLING.items():
                is_unused = role not in columns and index not in columns.values()
                if is_unused and 2 * sum(map(bool, map(telling.fullmatch, texts))) > len(texts):
                    warn(
                        self.path,
                        f"the column {quoted(header.cells[index])} is ignored. If it is the "
                        f"link's {role}, name it '{role}', or export in English.",
                    )

    def _is_data_above(self, row: _Row, header: _Row, usual: list[Shape], wordy: bool) -> bool:
        if self._names_columns(row) or self._shapes(row, len(usual)) != usual:
            return False
        set_apart = any(map(cell.is_blank, self.head[row.line : header.line - 1]))
        return not (wordy and (set_apart or row.cells[0].endswith(":")))

    @staticmethod
    def _shapes(row: _Row, width: int) -> list[Shape]:
        return [shape(text) for text in (row.cells + [""] * width)[:width]]

    def _usual_shapes(self, rows: list[_Row], width: int) -> list[Shape]:
        table = [self._shapes(row, width) for row in reversed(rows)] or [[Shape.EMPTY] * width]
        return [Counter(column).most_common(1)[0][0] for column in zip(*table, strict=True)]

    def fitting_rows(self) -> int:
        return sum(map(self.fits, self.rows))

    def fits(self, row: _Row) -> bool:
        """Whether this could be a row of data, split where it should be."""
        if not self.width or cell.filled_width(row.cells) != self.width:
            return False
        if len(row.cells) == 1 and self.separator != WHOLE_LINE:
            return False
        if any(map(self._is_split_wrongly, row.cells)):
            return False
        shapes = [shape(text) for text in row.cells if text]
        if self.kind.numbers and len(shapes) > 1 and Shape.NUMBER not in shapes:
            return not self.kind.needs_number and shapes[0] is Shape.URL
        if len(self.kind.labels) == 2:
            return shapes.count(Shape.URL) != 1 or self.separator == "\t" or self.width == 2
        return self.kind.needs_number or len(shapes) == 1 or self._is_list_row(shapes)

    def _is_list_row(self, shapes: list[Shape]) -> bool:
        return Shape.URL in shapes or bool(self.kind.numbers) or self.separator != SPACE

    def _is_split_wrongly(self, text: str) -> bool:
        if self.separator in (SPACE, WHOLE_LINE) and text.endswith((",", ";")):
            return True
        if self.separator == "\t":
            return False
        spaced_url = shape(text) is Shape.URL and SPACE in text
        return spaced_url or "\t" in text or '"' in text or bool(_SECOND_URL.search(text))

    def beats(self, rival: "_Reading", row: _Row) -> bool:
        """Whether this reading is plainly right, though the rival fits as many rows."""
        if self.separator == "\t" or cell.filled_width(row.cells) == 1:
            return True
        if shape(row.cells[-1]) is Shape.NUMBER:
            # Semicolons go with decimal commas, and weights are likelier than URLs ending ",2".
            return self.separator == ";" or (
                rival.separator == WHOLE_LINE and bool(self.kind.numbers)
            )
        return False

    def layout_by_shape(self) -> Layout:
        usual = self._usual_shapes([row for row in self.rows if self.fits(row)], self.width)
        columns = self._columns_by_shape(usual)
        wordy = any(usual[columns[role]] is Shape.WORD for role in self.kind.labels)
        start = 0
        while start < len(self.rows) - 1 and self._is_title(self.rows[start], usual, columns):
            start += 1
        first, *rest = (shape(row.cells[0]) for row in self.rows[start:])
        if first is Shape.WORD and len(rest) > 1 and set(rest) == {Shape.NUMBER}:
            raise self.unclear(self.rows[start], "could be a title or a row")
        header = self.rows[start - 1] if start else None
        if header and cell.filled_width(header.cells) == self.width:
            self._check_strange_header(header, usual, columns)
            if self.width > 1:
                note_guess(self.path, header.cells[: self.width], columns)
        elif self.kind is EDGES and self.width - usual.count(Shape.EMPTY) > 2:
            source, target = (index + 1 for index in columns.values())
            warn(
                self.path,
                f"it has no header, so column {source} is taken for the source and {target} for "
                "the target. The rest is ignored, be it a weight or more of an adjacency list.",
            )
        return Layout(self.separator, columns, self.width, self.rows[start].line - 1, [], wordy)

    def _columns_by_shape(self, usual: list[Shape]) -> dict[str, int]:
        row = next(row for row in reversed(self.rows) if self.fits(row))
        wanted = len(self.kind.labels)
        urls = [i for i, s in enumerate(usual) if s is Shape.URL]
        filled = [i for i, s in enumerate(usual) if s is not Shape.EMPTY]
        if len(urls) > wanted:
            raise self.unclear(row, f"has {len(urls)} columns of URLs")
        labels = urls if len(urls) == wanted else filled[:wanted]
        if not urls and self.width > wanted and usual[:2] == [Shape.NUMBER, Shape.WORD]:
            raise self.unclear(row, "starts with a number that may or may not be a label")
        if len(labels) < wanted or (len(urls) == 1 < wanted and usual.count(Shape.NUMBER)):
            raise self.no_columns()
        columns = dict(zip(self.kind.labels, labels, strict=True))
        numbers = [i for i, s in enumerate(usual) if s is Shape.NUMBER and i not in labels]
        if self.kind.numbers and len(numbers) > 1:
            # A header may name the number, though not the URL.
            top = next(row for row in self.rows if cell.filled_width(row.cells) == self.width)
            named = self.kind.named_columns(top.cells)
            if not (urls and (ours := {r: i for r, i in named.items() if i in numbers})):
                raise self.unclear(row, "has several numbers, or a decimal comma outside quotes")
            return columns | ours
        if self.kind.numbers and numbers:
            columns[next(iter(self.kind.numbers))] = numbers[0]
        elif self.kind.needs_number:
            raise self.no_columns()
        between = filled[filled.index(labels[0]) : filled.index(max(columns.values()))]
        if urls and self.separator in ",;" and not set(between) <= set(columns.values()):
            raise self.unclear(row, "has a further column, or a URL that holds the separator")
        return columns

    def _is_title(self, row: _Row, usual: list[Shape], columns: dict[str, int]) -> bool:
        """Whether a row above the data is a title, a note, or a header in unknown words."""
        first, filled = row.cells[0], sum(map(bool, row.cells))
        if shape(first) is Shape.URL or (filled == 1 and shape(first) is Shape.NUMBER):
            return False
        if filled < self.kind.least_cells or first.endswith(":"):
            return True
        telling = [i for i in columns.values() if usual[i] is not Shape.WORD]
        if self.width == 1:  # A single word may be a host's name.
            return bool(telling) and (SPACE in first or cell.is_blank(self.head[row.line]))
        is_prose = SPACE in first and not any(SPACE in later.cells[0] for later in self.rows[-2:])
        if (is_prose or not self.fits(row)) and cell.is_blank(self.head[row.line]):
            return shape(first) is Shape.WORD
        shapes = self._shapes(row, self.width)
        return bool(telling) and all(shapes[i] is not usual[i] for i in telling)

    def _check_strange_header(self, row: _Row, usual: list[Shape], columns: dict[str, int]) -> None:
        named = self.kind.named_columns(row.cells)
        misplaced = any(named.get(role, index) != index for role, index in columns.items())
        if misplaced and len(self.kind.labels) == 2:  # Elsewhere the shapes leave no doubt.
            raise self.unclear(row, "names only some of its columns in words that we know")
        labels = [usual[columns[role]] for role in self.kind.labels]
        if len(labels) == 2 and usual.count(labels[0]) > 2:
            raise self.unclear(row, "does not say which columns are the source and the target")

    def unclear(self, row: _Row, what: str) -> UsageError:
        return problem(
            self.path,
            row.line,
            f"{quoted(self.head[row.line - 1].strip())} {what}. Start the file with a header "
            f"that names its columns, such as '{self.kind.header}'.",
        )

    def no_columns(self) -> UsageError:
        return self.unclear(self.rows[0], "lacks a column that is needed")
