"""Read a file of any format as batches of the columns that its kind needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, filterfalse, islice, repeat
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats import graph_files
from frontrank.formats.columns import EDGES, URL_OR_NUMBER, CellType, FileKind, cell_type
from frontrank.formats.layout import TableLayout, find_layout
from frontrank.formats.opening import as_text, open_bytes, problem, quoted
from frontrank.formats.records import Columns, is_json, json_columns, parquet_columns
from frontrank.formats.rows import (
    COMMENT,
    NO_ROW,
    SHEET_ERROR,
    SPACES,
    WHOLE_LINE,
    filled_width,
    split_rows,
)

TOTALS = frozenset({"Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Sum"})
_HEAD_ROWS = 200
_BATCH_ROWS = 500
_UNDECODED_BYTE = re.compile("[\ud800-\udfff]")
# In a list of one column: a tab, a second URL, or words or a number behind the URL.
_MORE_COLUMNS = re.compile(r"\t|[,;\s]https?://|://.*(?:[,;] |\s[\d.,]+$|\s[^/.]+$)")


@dataclass(frozen=True)
class ColumnBatch:
    path: Path | str
    lines: Sequence[int]
    columns: Columns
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
            if batch.lines:
                yield batch


def _batches(file: BufferedReader, path: Path | str, kind: FileKind) -> Iterator[ColumnBatch]:
    if file.peek().startswith(b"PAR1\x15"):
        yield from _numbered(path, parquet_columns(file, kind, path))
        return
    # Files that were joined have a byte-order mark wherever one of them begins.
    text = map(str.lstrip, as_text(file, path), repeat("\ufeff"))
    head = _head(text)
    lines = chain(head, text)
    graph_files.refuse_other_formats(head, kind, path)
    if graph_files.is_matrix_market(head):
        yield from _numbered(path, graph_files.matrix_market_columns(lines, path))
    elif is_json("".join(islice(filterfalse(COMMENT.match, head), 20))):
        uncommented = ("\n" if COMMENT.match(line) else line for line in lines)
        yield from _numbered(path, json_columns(uncommented, kind, path))
    elif layout := find_layout(head, kind, path):
        is_undirected = kind is EDGES and graph_files.is_undirected(head)
        below = islice(lines, layout.lines_above, None)
        rows = split_rows(below, layout.delimiter, path, layout.lines_above + 1)
        while part := dict(islice(rows, _BATCH_ROWS)):
            _keep_only_data(part, layout, kind, path)
            columns = {
                role: [cells[index].strip() for cells in part.values()]
                for role, index in layout.columns.items()
            }
            if is_undirected:
                columns.setdefault("type", ["undirected"] * len(part))
            yield ColumnBatch(path, list(part), columns, layout)


def _head(text: Iterator[str]) -> list[str]:
    """Read the lines that hold the first rows."""
    head, rows = [], 0
    while rows < _HEAD_ROWS and (line := next(text, None)) is not None:
        head.append(line)
        if not NO_ROW.match(line):
            rows += 1
    return head


def _numbered(path: Path | str, batches: Iterator[Columns]) -> Iterator[ColumnBatch]:
    row = 1
    for columns in batches:
        count = len(next(iter(columns.values())))
        yield ColumnBatch(path, range(row, row + count), columns)
        row += count


def _keep_only_data(
    rows: dict[int, list[str]], layout: TableLayout, kind: FileKind, path: Path | str
) -> None:
    """Delete the totals among these rows, fill up the short rows, and refuse a long one."""
    # The first cells of totals, and of the header where it comes again in joined files.
    suspects, width = TOTALS | {"", *layout.header[:1]}, layout.width
    odd = [n for n, row in rows.items() if len(row) != width or width == 1 or row[0] in suspects]
    for number in odd:
        cells = rows[number]
        if cells[0] in suspects and _is_no_data(cells, layout, kind):
            del rows[number]
        elif _has_too_many_cells(cells, layout, kind):
            fix = "Give all rows the same columns, put # before a note, and quote a URL."
            message = f"{quoted(' '.join(cells))} has more columns than the table. {fix}"
            raise problem(path, number, message)
        else:
            cells += [""] * (width - len(cells))


def _is_no_data(cells: list[str], layout: TableLayout, kind: FileKind) -> bool:
    if not cells[0]:
        return cells[-1] == "Grand total"  # As Google Analytics writes it.
    return not layout.labels_are_words or filled_width(cells) < kind.least_cells


def _has_too_many_cells(cells: list[str], layout: TableLayout, kind: FileKind) -> bool:
    if layout.delimiter != WHOLE_LINE or len(cells) > 1:
        return filled_width(cells) > layout.width and not _ends_in_a_note(cells, layout)
    has_weight = kind.numbers and not layout.header and re.search(r"[,;][\d.]+$", cells[0])
    return bool(has_weight or _MORE_COLUMNS.search(cells[0].strip()))


def _ends_in_a_note(cells: list[str], layout: TableLayout) -> bool:
    """Return whether a long row has its URLs and numbers in place, and words behind them."""
    used = max(layout.columns.values()) + 1
    # Behind a comma or a semicolon, the words may as well be the rest of a URL.
    has_notes = layout.delimiter == "\t" or (layout.delimiter == SPACES and layout.width > used)
    types = [cell_type(cell.strip()) for cell in cells]
    are_in_place = all(types[index] in URL_OR_NUMBER for index in layout.columns.values())
    is_note = types[used] is CellType.WORD and CellType.URL not in types[used:]
    return has_notes and not layout.header and are_in_place and is_note


def _check_labels(batch: ColumnBatch, role: str) -> None:
    labels = batch.columns[role]
    text = "".join(labels)
    if all(labels) and text.isascii() and not any(sign in text for sign in "\0\n#"):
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
        if _UNDECODED_BYTE.search(label):
            raise batch.problem(index, f"{quoted(label)} is not UTF-8. Save the file as UTF-8.")
        if label[0] == "#" and batch.layout and batch.layout.labels_are_words and role == "target":
            raise batch.problem(
                index,
                f"{quoted(label)} is a label here, but a line that starts with # is a comment. "
                "Drop the # from the labels, or save the links as Parquet or JSON.",
            )
