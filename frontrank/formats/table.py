"""Read a file of any format as batches of the columns that its kind needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, filterfalse, islice
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats import graph_files
from frontrank.formats.columns import EDGES, FileKind
from frontrank.formats.layout import CellType, TableLayout, cell_type, find_layout
from frontrank.formats.opening import as_text, open_bytes, problem, quoted
from frontrank.formats.records import is_json, json_columns, parquet_columns
from frontrank.formats.rows import (
    COMMENT,
    NO_ROW,
    SHEET_ERROR,
    SPACES,
    WHOLE_LINE,
    Row,
    filled_width,
    split_rows,
)

TOTALS = frozenset({"Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum"})
_HEAD_ROWS = 200
_BATCH_ROWS = 500
_SUSPECT_CHARACTER = re.compile("[\0\n#\ud800-\udfff]")
_MORE_COLUMNS = re.compile(r"\t|[,;\s]https?://|://.*(?:[,;] |\s[\d.,]+$)")


@dataclass(frozen=True)
class ColumnBatch:
    path: Path | str
    lines: Sequence[int]
    columns: dict[str, list[str]]
    layout: TableLayout | None = None  # None for JSON and Parquet, which have rows and no lines.

    def problem(self, index: int, message: str) -> UsageError:
        return problem(self.path, self.lines[index], message, unit="line" if self.layout else "row")


def read_table(
    path: Path | str, kind: FileKind, opened: BufferedReader | None = None
) -> Iterator[ColumnBatch]:
    """Yield batches with a column for every role that was found, and valid labels in every row."""
    with nullcontext(opened) if opened else open_bytes(path) as file:
        for batch in _batches(file, path, kind):
            for role in kind.labels:
                _check_labels(batch, role)
            yield batch


def _batches(file: BufferedReader, path: Path | str, kind: FileKind) -> Iterator[ColumnBatch]:
    if file.peek().startswith(b"PAR1\x15"):
        yield from _numbered(path, parquet_columns(file, kind, path))
        return
    # Files that were joined have a byte-order mark wherever one of them begins.
    text = (line.lstrip("\ufeff") for line in as_text(file, path))
    head = _head(text)
    graph_files.refuse_other_formats(head, kind, path)
    if graph_files.is_matrix_market(head):
        yield from _numbered(path, graph_files.matrix_market_columns(chain(head, text), path))
    elif is_json("".join(islice(filterfalse(COMMENT.match, head), 20))):
        lines = ("\n" if COMMENT.match(line) else line for line in chain(head, text))
        yield from _numbered(path, json_columns(lines, kind, path))
    elif layout := find_layout(head, kind, path):
        is_undirected = kind is EDGES and graph_files.is_undirected(head)
        rows = _data_rows(chain(head[layout.lines_above :], text), layout, kind, path)
        while part := list(islice(rows, _BATCH_ROWS)):
            columns = {role: [row[i] for _, row in part] for role, i in layout.columns.items()}
            if is_undirected:
                columns.setdefault("type", ["undirected"] * len(part))
            yield ColumnBatch(path, [number for number, _ in part], columns, layout)


def _head(text: Iterator[str]) -> list[str]:
    """Read the lines that hold the first rows."""
    head, rows = [], 0
    while rows < _HEAD_ROWS and (line := next(text, None)) is not None:
        head.append(line)
        if not NO_ROW.match(line):
            rows += 1
    return head


def _numbered(path: Path | str, batches: Iterator[dict[str, list[str]]]) -> Iterator[ColumnBatch]:
    row = 1
    for columns in batches:
        if count := len(next(iter(columns.values()))):
            yield ColumnBatch(path, range(row, row + count), columns)
            row += count


def _data_rows(
    lines: Iterator[str], layout: TableLayout, kind: FileKind, path: Path | str
) -> Iterator[Row]:
    """Yield the rows below the header, each at least as wide as the table."""
    # The first cells of totals, and of the header where it comes again in joined files.
    not_data = set() if layout.labels_are_words else TOTALS | set(filter(None, layout.header[:1]))
    for number, cells in split_rows(lines, layout.delimiter, path, layout.lines_above + 1):
        is_bare_total = cells[0] in TOTALS and filled_width(cells) < kind.least_cells
        if cells[0] in not_data or is_bare_total or (not cells[0] and cells[-1] == "Grand total"):
            continue
        if len(cells) < layout.width:
            cells += [""] * (layout.width - len(cells))
        elif (len(cells) > layout.width or layout.width == 1) and _has_too_many_cells(
            cells, layout, kind
        ):
            row = quoted(layout.delimiter.join(cells))
            fix = "Give all rows the same columns, and quote or escape a delimiter in a URL."
            raise problem(path, number, f"{row} has more columns than the table. {fix}")
        yield number, cells


def _has_too_many_cells(cells: list[str], layout: TableLayout, kind: FileKind) -> bool:
    if layout.delimiter == WHOLE_LINE:
        has_weight = kind.numbers and not layout.header and re.search(r"[,;][\d.]+$", cells[0])
        return bool(has_weight or _MORE_COLUMNS.search(cells[0]))
    if filled_width(cells) <= layout.width:
        return False
    # No URL holds a space or a tab, so words behind one are a note, and no part of it.
    is_spaced = layout.delimiter in (SPACES, "\t") and cell_type(cells[0]) == CellType.URL
    return not (is_spaced and cell_type(cells[layout.width]) == CellType.WORD)


def _check_labels(batch: ColumnBatch, role: str) -> None:
    labels = batch.columns[role]
    if all(labels) and not _SUSPECT_CHARACTER.search("".join(labels)):
        return
    for index, label in enumerate(labels):
        if not label or SHEET_ERROR.fullmatch(label):
            fix = "Fill it in, or delete the row"
            if role == "target" and batch.layout and not batch.layout.header:
                fix += ". An adjacency list must be saved with one link to a line"
            raise batch.problem(index, f"the {role} is missing. {fix}.")
        if "\0" in label or "\n" in label:
            message = f"{quoted(label)} holds a line break or a zero byte. Look for a stray quote."
            raise batch.problem(index, message)
        if re.search("[\ud800-\udfff]", label):
            raise batch.problem(index, f"{quoted(label)} is not UTF-8. Save the file as UTF-8.")
        if label[0] == "#" and batch.layout and batch.layout.labels_are_words and role == "target":
            raise batch.problem(
                index,
                f"{quoted(label)} is a label here, but a line that starts with # is a comment. "
                "Drop the # from the labels, or save the links as Parquet or JSON.",
            )
