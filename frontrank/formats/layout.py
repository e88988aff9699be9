"""Find a text table's delimiter, header and first row of data, from its first lines.

A header in known words settles everything. Without one, titles and a header in unknown words are
known by holding words where the table has URLs or numbers. What stays in doubt is refused.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from statistics import mode

from frontrank.common.errors import UsageError
from frontrank.formats import columns
from frontrank.formats.columns import EDGES, URL_OR_NUMBER, URLS, CellType, FileKind, cell_type
from frontrank.formats.opening import problem, quoted
from frontrank.formats.rows import NO_ROW, SPACES, WHOLE_LINE, filled_width, sniff, split_rows

TOTALS = frozenset({"Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum"})
_MAX_TITLE_ROWS = 30
# In a list of one column: a tab, a second URL, or words or a number behind the URL.
_MORE_COLUMNS = re.compile(r"\t|[,;\s]https?://|://.*(?:[,;] |\s[\d.,]+$|\s[^/.]+$)")
_UNIT = re.compile(r"|-|%|\(.*\)|\[.*\]")
_SPACE_IN_A_URL = re.compile(r"://\S+ [^:#]*[\w)](/|\.[a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    kind: FileKind
    delimiter: str
    columns: dict[str, int]  # The index of each role's column.
    width: int
    lines_above: int  # Titles, comments, the header and its units.
    header: list[str]  # Empty if there is none.
    labels_are_words: bool  # Then "Total" or "source" may be one of them.

    def keep_only_data(self, rows: dict[int, list[str]], path: Path | str) -> None:
        """Delete the totals among these rows, fill up the short rows, and refuse a long one."""
        # The first cells of totals, and of the header where it comes again in joined files.
        suspects, width = TOTALS | {"", *self.header[:1]}, self.width
        for number, cells in list(rows.items()):
            if cells[0] in suspects and self._is_no_data(cells):
                del rows[number]
            elif len(cells) != width or width == 1:
                if self._is_too_long(cells):
                    fix = "Give all rows the same columns, put # before a note, and quote a URL."
                    message = f"{quoted(' '.join(cells))} has more columns than the table. {fix}"
                    raise problem(path, number, message)
                cells += [""] * (width - len(cells))

    def _is_no_data(self, cells: list[str]) -> bool:
        if not cells[0]:
            return cells[-1] == "Grand total"  # As Google Analytics writes it.
        return not self.labels_are_words or filled_width(cells) < self.kind.least_cells

    def _is_too_long(self, cells: list[str]) -> bool:
        if self.delimiter != WHOLE_LINE or len(cells) > 1:
            return filled_width(cells) > self.width and not self._ends_in_a_note(cells)
        has_weight = self.kind.numbers and not self.header and re.search(r"[,;][\d.]+$", cells[0])
        return bool(has_weight or _MORE_COLUMNS.search(cells[0].strip()))

    def _ends_in_a_note(self, cells: list[str]) -> bool:
        """Return whether a long row has its URLs and numbers in place, and words behind them."""
        used = max(self.columns.values()) + 1
        # Behind a comma or a semicolon, the words may as well be the rest of a URL.
        has_notes = self.delimiter == "\t" or (self.delimiter == SPACES and self.width > used)
        types = [cell_type(cell.strip()) for cell in cells]
        are_in_place = all(types[index] in URL_OR_NUMBER for index in self.columns.values())
        is_note = types[used] is CellType.WORD and CellType.URL not in types[used:]
        return has_notes and not self.header and are_in_place and is_note


def find_layout(head: list[str], kind: FileKind, path: Path | str) -> TableLayout | None:
    """Return the layout of a table that begins with these lines, or None if they hold no row."""
    numbers = [number for number, line in enumerate(head, 1) if not NO_ROW.match(line)]
    if not numbers:
        return None
    headers = []
    # SNAP's files have their header in the last comment.
    for number in filter(None, [*numbers[:_MAX_TITLE_ROWS], numbers[0] - 1]):
        line = head[number - 1].lstrip("#% ")
        delimiter = sniff([line])
        for names in _rows_in([line], delimiter).values():
            if kind.is_complete(named := kind.named_columns(names)):
                table = _Table(head, delimiter, kind, path)
                if table.is_header(number, names):
                    headers.append((len(named), table, number, names))
    if headers:  # A title such as "Seeds" may name a column too, but the header names more.
        _, table, number, names = max(headers, key=lambda header: header[0])
        return table.layout_under(number, names)
    lines = [head[number - 1] for number in numbers]
    return _Table(head, sniff(lines[len(lines) // 2 :]), kind, path).layout_by_values()


class _Table:
    """The first rows of a table, by the numbers of their lines."""

    def __init__(self, head: list[str], delimiter: str, kind: FileKind, path: Path | str) -> None:
        self.head, self.delimiter, self.kind, self.path = head, delimiter, kind, path
        self.rows = _rows_in(head, delimiter)
        lower_half = list(self.rows.values())[len(self.rows) // 2 :]  # It has no titles.
        self.width = _usual_width(lower_half)
        self.types = columns.types_of(lower_half)[: self.width]

    def is_header(self, number: int, names: list[str]) -> bool:
        """Return whether a line that has the names of the columns is their header."""
        named = self.kind.named_columns(names)
        if len(named) == 1 and URL_OR_NUMBER & set(map(cell_type, names)):
            return False  # "page,3" is a row, and "Site,http://…" is a note.
        if self.delimiter == SPACES or NO_ROW.match(self.head[number - 1]):
            return len(named) > 1 and filled_width(names) == self.width  # No "Links from A to B".
        return True

    def layout_under(self, line: int, header: list[str]) -> TableLayout:
        # Several such rows are data, with labels such as (0, 1).
        has_units = self._may_be_units(line + 1) and not self._may_be_units(line + 2)
        lines_above = line + 1 if has_units else line
        layout = self._layout(columns.choose_by_names, line, header, lines_above)
        types = columns.types_of(self._below(line), len(header))
        for number, cells in self.rows.items():
            if number < line and columns.types_of([cells], len(header)) == types:
                is_note = self._is_set_apart(number, line) or cells[0].endswith(":")
                if not (layout.labels_are_words and is_note):
                    raise self._unclear(number, f"looks like data, but line {line} is a header")
        return layout

    def layout_by_values(self) -> TableLayout:
        kind, numbers = self.kind, list(self.rows)
        if not numbers:
            raise self._unclear(1, "has a quote that is not closed")
        if kind is EDGES and _is_matrix(self._below(0)):
            raise kind.refusal(self.path, "an adjacency matrix")
        has_spaces = {*self.types} == {CellType.WORD} or any(map(_SPACE_IN_A_URL.search, self.head))
        if self.delimiter == SPACES and kind.least_cells == 1 and has_spaces:
            return _Table(self.head, WHOLE_LINE, kind, self.path).layout_by_values()
        headings = list(takewhile(self._is_heading, numbers[:-1]))
        first, middle = numbers[len(headings)], numbers[(len(headings) + len(numbers)) // 2]
        if self._may_be_a_heading(first):
            raise self._unclear(first, "could be a title, a header in unknown words, or a row")
        for number in reversed(headings):
            cells = self.rows[number]
            is_sentence = self.delimiter == SPACES and filled_width(cells) > self.width
            is_note = cells[0].endswith(":") and not cells[-1].endswith(":")
            if filled_width(cells) > 1 and not is_sentence and not is_note:
                return self._layout(columns.choose_by_values, number, cells, first - 1)
        layout = self._layout(columns.choose_by_values, middle, [], first - 1)
        if self._may_cut_a_url(middle, layout):
            raise self._unclear(middle, "has a further column, or a URL that holds the delimiter")
        return layout

    def _layout(
        self, choose: Callable[..., dict[str, int]], line: int, header: list[str], lines_above: int
    ) -> TableLayout:
        rows = self._below(lines_above)
        try:
            chosen = choose(self.kind, header, rows, self.path)
        except columns.UnclearColumns as error:
            raise self._unclear(line, str(error)) from None
        types = columns.types_of(rows, len(header))
        are_words = any(types[chosen[role]] not in URL_OR_NUMBER for role in self.kind.labels)
        width = len(header) or _usual_width(rows)
        width = max(width, max(chosen.values()) + 1)
        return TableLayout(self.kind, self.delimiter, chosen, width, lines_above, header, are_words)

    def _may_be_units(self, number: int) -> bool:
        return number in self.rows and all(map(_UNIT.fullmatch, self.rows[number]))

    def _is_heading(self, number: int) -> bool:
        """Return whether a row is surely a title, a note or a header."""
        cells = self.rows[number]
        if cell_type(cells[0]) is CellType.WORD and cells[0].endswith(":"):
            return True
        if cell_type(cells[0]) is CellType.NUMBER or CellType.URL in map(cell_type, cells):
            return False
        if filled_width(cells) < self.kind.least_cells:
            return True
        is_one_word = self.width == 1 and " " not in cells[0]
        if is_one_word and ("/" in cells[0] or self.head[number].strip(" ,;\t\n")):
            return False  # With a path, or with no empty row below it, it may be a host.
        pairs = self._against_the_table(cells)
        is_telling = CellType.URL in self.types or CellType.WORD in dict(pairs)
        return is_telling and all(own is not usual for own, usual in pairs)

    def _may_be_a_heading(self, number: int) -> bool:
        """Return whether the first row that is taken for data may be a title or a header."""
        cells, last = self.rows[number], self._below(0)[-1]
        if CellType.WORD in dict(self._against_the_table(cells)):
            return cell_type(cells[0]) is not CellType.URL
        # Among words, only its length and an empty row below it give a title away.
        is_prose = len(" ".join(cells).split()) > len(" ".join(last).split()) + 1
        has_url = CellType.URL in map(cell_type, cells)
        return is_prose and not has_url and self._is_set_apart(number, number + 2)

    def _against_the_table(self, cells: list[str]) -> list[tuple[CellType, CellType]]:
        """Pair each cell's type with its column's, where that holds URLs or numbers."""
        pairs = zip(map(cell_type, cells), self.types, strict=False)
        return [(own, usual) for own, usual in pairs if usual in URL_OR_NUMBER]

    def _may_cut_a_url(self, line: int, layout: TableLayout) -> bool:
        """Text right behind a URL's comma or semicolon may be the rest of that URL.

        So may words behind a space, in a list where other URLs stand alone.
        """
        if self.delimiter == SPACES and len(layout.columns) == 1:
            return layout.width > 1 and 1 in map(filled_width, self._below(layout.lines_above))
        used = set(layout.columns.values())
        behind = {index + 1 for index, found in enumerate(self.types) if found is CellType.URL}
        unused = (behind & set(range(self.width))) - used
        if not unused or (self.kind is not URLS and min(unused) > max(used)):
            return False
        is_joined = re.search(r'://[^\s"]*[,;][^\s",;]', self.head[line - 1])
        return self.delimiter in ",;" and bool(is_joined)

    def _below(self, line: int) -> list[list[str]]:
        return [cells for number, cells in self.rows.items() if number > line]

    def _is_set_apart(self, line: int, later: int) -> bool:
        return any(map(NO_ROW.match, self.head[line : later - 1]))

    def _unclear(self, line: int, what: str) -> UsageError:
        fix = f"Start the file with a header that names its columns, such as '{self.kind.header}'."
        return problem(self.path, line, f"{quoted(self.head[line - 1].strip())} {what}. {fix}")


def _rows_in(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """Return the rows before any open quote, since the lines may end inside a cell."""
    rows = {}
    with suppress(UsageError):
        for number, cells in split_rows(lines, delimiter, ""):
            if not NO_ROW.match(lines[number - 1]):
                rows[number] = list(map(str.strip, cells))
    return rows


def _usual_width(rows: list[list[str]]) -> int:
    """Return the commonest width. A tie goes to the later row, since titles come first."""
    return mode(map(filled_width, reversed(rows))) if rows else 0


def _is_matrix(rows: list[list[str]]) -> bool:
    """Return whether the columns have the names of the rows, or all cells are 0 or 1."""
    if len(rows) < 3 or len(rows[1]) < 3:
        return False
    names = rows[0][1 - len(rows[1]) :]
    is_labelled = len(rows) > 3 or not rows[0][0]  # Three rows of numbers could agree by chance.
    if is_labelled and names[: len(rows) - 1] == [row[0] for row in rows[1:]]:
        return all(cell_type(cell) in (CellType.NUMBER, CellType.EMPTY) for cell in rows[1][1:])
    return all(re.fullmatch(r"[01](\.0*(e\+00)?)?", cell) for row in rows for cell in row)
