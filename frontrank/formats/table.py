"""Read a file of any format as batches of the columns that its kind needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, filterfalse, islice, repeat
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, FileKind
from frontrank.formats.layout import TableLayout, find_layout
from frontrank.formats.opening import as_text, open_bytes, problem, quoted
from frontrank.formats.records import Columns, json_columns, matrix_market_columns, parquet_columns
from frontrank.formats.rows import (
    COMMENT,
    NO_ROW,
    SHEET_ERROR,
    split_rows,
)

_HEAD_ROWS = 200
_BATCH_ROWS = 500
_UNDECODED_BYTE = re.compile("[\ud800-\udfff]")
# Formats that could pass for a table, by how they begin once comments are left out.
_REFUSED = {
    "a Pajek network": r"\*(?:vertices|network|arcs|edges)\b",
    "GraphML": r"<.*<graphml\b|<graphml\b",
    "GEXF": r"<.*<gexf\b|<gexf\b",
    "an XML sitemap": r"(?:<.*)?<(?:urlset|sitemapindex)\b",
    "XML or HTML": r"<(?:\?xml|!doctype|html)\b",
    "GML": r"(?:(?:creator|version) [^\n]*\s+)*graph\s*\[",
    "in Graphviz's DOT language": r'(?:strict\s+)?(?:di)?graph\s*(?:\w+|"[^"]*")?\s*\{',
    "a Mermaid chart": r"(?:graph|flowchart) (?:TD|TB|LR|RL|BT)\b",
    "a DIMACS graph": r"(?:c(?: [^\n]*)?\n)*p [a-z]+ \d+ \d+\s",
    "a UCINET DL file": r"dl[\s,]+n[rc]?\s*=?\s*\d",
    "a GDF file": r"nodedef>",
    "RDF in N-Triples or Turtle": r"@prefix\s|<\S+>\s+<\S+>\s+\S[^\n]*\.\s",
}
_SAYS_UNDIRECTED = re.compile(r"%\s*sym\s|#\s*undirected graph\b", re.IGNORECASE)  # KONECT, SNAP.
_SAYS_BIPARTITE = re.compile(r"%\s*bip\s")
_JSON = re.compile(r'\s*(?:\[\s*[\[{"\]]|\{\s*["}])')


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
    is_matrix_market = any(line.lstrip().lower().startswith("%%matrixmarket") for line in head)
    if name := _refused_format(head, kind):
        raise kind.refusal(path, name)
    if is_matrix_market and kind is not EDGES:
        raise kind.refusal(path, "a Matrix Market file")
    if is_matrix_market:
        yield from _numbered(path, matrix_market_columns(lines, path))
    elif _JSON.match("".join(islice(filterfalse(COMMENT.match, head), 20))):
        uncommented = ("\n" if COMMENT.match(line) else line for line in lines)
        yield from _numbered(path, json_columns(uncommented, kind, path))
    elif layout := find_layout(head, kind, path):
        is_undirected = kind is EDGES and any(map(_SAYS_UNDIRECTED.match, head))
        below = islice(lines, layout.lines_above, None)
        rows = split_rows(below, layout.delimiter, path, layout.lines_above + 1)
        while part := dict(islice(rows, _BATCH_ROWS)):
            layout.keep_only_data(part, path)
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


def _refused_format(head: list[str], kind: FileKind) -> str | None:
    """Return the name of a format that begins with these lines, and would be misread as a table."""
    lines = [line.strip() for line in head if not NO_ROW.match(line)]
    start = "".join(f"{line}\n" for line in lines)[:4096]
    for name, sign in _REFUSED.items():
        if re.match(sign, start, re.IGNORECASE | re.DOTALL):
            return name
    if any(map(_SAYS_BIPARTITE.match, head)):
        return "a bipartite KONECT network, whose two columns number different nodes"
    if kind is EDGES and lines and all(re.match(r"[\w/.:-]+:(\s|$)", line) for line in lines):
        return "an adjacency list"
    return None


def _numbered(path: Path | str, batches: Iterator[Columns]) -> Iterator[ColumnBatch]:
    row = 1
    for columns in batches:
        count = len(next(iter(columns.values())))
        yield ColumnBatch(path, range(row, row + count), columns)
        row += count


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
