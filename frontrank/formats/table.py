"""Read a file of any format as batches of the columns that its kind needs."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, filterfalse, islice, repeat
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats import cells as cell
from frontrank.formats import graph_files
from frontrank.formats.cells import SPACE, WHOLE_LINE, Shape
from frontrank.formats.columns import EDGES, Kind
from frontrank.formats.layout import Layout, find_layout
from frontrank.formats.opening import as_text, open_bytes, problem, quoted
from frontrank.formats.records import is_json, json_columns, parquet_columns

_HEAD_ROWS = 200
_BATCH_ROWS = 10_000
_LONGEST_CELL = 1 << 26  # An exported page's text is one cell.
TOTALS = frozenset({"Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum"})
_CONTROL = re.compile("[\0\n]")
_UNDECODED = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Batch:
    path: Path | str
    lines: Sequence[int]
    columns: dict[str, list[str]]
    layout: Layout | None = None  # None for JSON and Parquet, which have rows and no lines.

    def problem(self, index: int, message: str) -> UsageError:
        return problem(self.path, self.lines[index], message, unit="line" if self.layout else "row")


def read_table(
    path: Path | str, kind: Kind, opened: BufferedReader | None = None
) -> Iterator[Batch]:
    """Each batch has a column for every role found, and a sound label in every row."""
    for batch in _batches(path, kind, opened):
        for role in kind.labels:
            _check_labels(batch, role)
        if batch.lines:
            yield batch


def _batches(path: Path | str, kind: Kind, opened: BufferedReader | None) -> Iterator[Batch]:
    with nullcontext(opened) if opened else open_bytes(path) as file:
        if file.peek(5).startswith(b"PAR1\x15"):
            yield from _numbered(path, parquet_columns(file, kind, path))
            return
        text = as_text(file, path)
        head = _head(text)
        graph_files.refuse_other_formats(head, kind, path)
        if graph_files.is_matrix_market(head):
            yield from _numbered(path, graph_files.matrix_market_columns(chain(head, text), path))
        elif is_json("".join(islice(filterfalse(cell.is_comment, head), 20))):
            lines: Iterator[str] = ("\n" if cell.is_comment(x) else x for x in chain(head, text))
            yield from _numbered(path, json_columns(lines, kind, path))
        elif layout := find_layout(head, kind, path):
            lines = chain(head[layout.skip :], text)
            for batch in _TextRows(path, layout, kind, lines).batches():
                if kind is EDGES and graph_files.is_undirected(head):
                    batch.columns.setdefault("type", ["undirected"] * len(batch.lines))
                yield batch


def _head(text: Iterator[str]) -> list[str]:
    head, rows = [], 0
    for line in text:
        head.append(line.lstrip("\ufeff"))
        rows += not (cell.is_blank(line) or cell.is_comment(line))
        if rows == _HEAD_ROWS:
            break
    return head


def _numbered(path: Path | str, batches: Iterator[dict[str, list[str]]]) -> Iterator[Batch]:
    row = 1
    for columns in batches:
        count = len(next(iter(columns.values())))
        yield Batch(path, range(row, row + count), columns)
        row += count


def _check_labels(batch: Batch, role: str) -> None:
    labels = batch.columns[role]
    joined = "".join(labels)
    plain = joined.isascii() or not _UNDECODED.search(joined)
    if plain and all(labels) and not any(mark in joined for mark in "\0\n#"):
        return
    for index, label in enumerate(labels):
        if not label or cell.SHEET_ERROR.fullmatch(label):
            fix = "Fill it in, or delete the row"
            if role == "target" and batch.layout and not batch.layout.header:
                fix += ". An adjacency list must be saved with one link to a line"
            raise batch.problem(index, f"the {role} is missing. {fix}.")
        if _CONTROL.search(label):
            message = f"{quoted(label)} holds a line break or a zero byte. Look for a stray quote."
            raise batch.problem(index, message)
        if _UNDECODED.search(label):
            raise batch.problem(index, f"{quoted(label)} is not UTF-8. Save the file as UTF-8.")
        if label[0] == "#" and batch.layout and batch.layout.wordy and role == "target":
            raise batch.problem(
                index,
                f"{quoted(label)} is a label here, but a line that starts with # is a comment. "
                "Drop the # from the labels, or save the links as Parquet or JSON.",
            )


class _TextRows:
    """The rows below the header."""

    def __init__(self, path: Path | str, layout: Layout, kind: Kind, lines: Iterator[str]) -> None:
        self.path, self.layout, self.kind, self.lines = path, layout, kind, lines
        self.lines_read = layout.skip
        # First cells of rows that are no data: sums, and the header again where files were joined.
        self.not_data = frozenset() if layout.wordy else TOTALS | {*filter(None, layout.header[:1])}

    def batches(self) -> Iterator[Batch]:
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        while lines := list(islice(self.lines, _BATCH_ROWS)):
            yield self._all_at_once(lines) or self._line_by_line(lines)

    def _all_at_once(self, lines: list[str]) -> Batch | None:
        """Split a batch in one go, several times faster, if no line needs special care."""
        separator, width = self.layout.separator, self.layout.width
        text = "\n" + "".join(lines).removesuffix("\n")
        marks = ('"', "#", "\n%", "\n//", "\n`", "\n ", "\n\t")
        if separator == WHOLE_LINE or any(mark in text for mark in marks):
            return None
        if separator == SPACE and "\t" in text:
            return None
        if set(map(str.count, lines, repeat(separator))) != {width - 1}:
            return None
        cells = text[1:].replace("\n", separator).split(separator)
        columns = {
            role: list(map(str.strip, cells[index::width]))
            for role, index in self.layout.columns.items()
        }
        if not all(all(columns[role]) for role in self.kind.labels):
            return None
        if not self.not_data.isdisjoint(cells[::width]) or "\ufeff" in text:
            return None
        first, self.lines_read = self.lines_read + 1, self.lines_read + len(lines)
        return Batch(self.path, range(first, self.lines_read + 1), columns, self.layout)

    def _line_by_line(self, lines: list[str]) -> Batch:
        numbers: list[int] = []
        columns: dict[str, list[str]] = {role: [] for role in self.layout.columns}
        pending = iter(lines)
        more = chain(pending, self.lines)
        for line in pending:
            number = self.lines_read + 1
            if cells := self._row(line.lstrip("\ufeff"), more):
                numbers.append(number)
                for role, index in self.layout.columns.items():
                    columns[role].append(cells[index] if index < len(cells) else "")
        return Batch(self.path, numbers, columns, self.layout)

    def _row(self, line: str, more: Iterator[str]) -> list[str] | None:
        self.lines_read = number = self.lines_read + 1
        if cell.is_blank(line) or cell.is_comment(line):
            return None
        try:
            cells, taken = cell.split(line, self.layout.separator, more)
        except csv.Error:
            raise problem(self.path, number, "a quote is not closed. Close or delete it.") from None
        self.lines_read += taken - 1
        is_bare_total = cells[0] in TOTALS and cell.filled_width(cells) < self.kind.least_cells
        is_analytics_total = not cells[0] and cells[-1] == "Grand total"
        if cells[0] in self.not_data or is_bare_total or is_analytics_total:
            return None
        if cell.filled_width(cells) > self.layout.width and not self._ends_in_note(cells):
            raise problem(
                self.path,
                number,
                f"{quoted(line.strip())} has {cell.filled_width(cells)} cells, but the table has "
                f"{self.layout.width} columns. Put quotes around a cell that holds the separator.",
            )
        if self.layout.separator == WHOLE_LINE and '"' not in line:
            self._check_whole_line(cells[0], number)
        return cells

    def _ends_in_note(self, cells: list[str]) -> bool:
        """No URL holds a space or a tab, so words after one cannot be a part of it."""
        is_spaced = self.layout.separator in (SPACE, "\t") and cell.shape(cells[0]) is Shape.URL
        return is_spaced and cell.shape(cells[self.layout.width]) is Shape.WORD

    def _check_whole_line(self, text: str, number: int) -> None:
        weighted = self.kind.numbers and not self.layout.header and re.search(r"[,;][\d.]+$", text)
        if weighted or re.search(r"\t|[,;\s]https?://|://.*(?:[,;] |\s[\d.,]+$)", text):
            raise problem(
                self.path,
                number,
                f"{quoted(text)} seems to have more columns than the other lines. "
                "Give all lines the same columns, or put this one in quotes.",
            )
