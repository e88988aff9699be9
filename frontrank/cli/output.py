"""Rows as a table, JSON, JSON Lines or CSV on stdout; remarks on stderr."""

import csv
import io
import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from itertools import chain, islice
from typing import Any

from rich.cells import cell_len, set_cell_size

from frontrank.common.rows import plain
from frontrank.common.text import printable, spreadsheet_safe

_NARROWEST_CUT = 12


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    JSONL = "jsonl"
    CSV = "csv"


@dataclass(frozen=True)
class Column:
    """A column of the table. The other formats always give every field of a row."""

    field: str
    heading: str = ""
    show: Callable[[Any], str] = str
    right: bool = False
    may_cut: bool = False  # Shortened to fit a terminal. URLs never are, so that they stay usable.


def print_rows(
    rows: Iterable[Any], columns: Sequence[Column] | type, format: Format, *, if_empty: str = ""
) -> None:
    """Print dataclasses or dicts in any format.

    In place of the columns, a dataclass gives one for each of its fields.
    """
    if isinstance(columns, type):
        columns = [Column(field.name) for field in fields(columns)]
    records = map(plain, rows)
    if format is Format.CSV:
        _print_csv(records, columns)
    elif format is Format.JSONL:
        sys.stdout.writelines(json.dumps(record) + "\n" for record in records)
    elif format is Format.JSON:
        sys.stdout.write("[")
        for n, record in enumerate(records):
            sys.stdout.write((",\n" if n else "\n") + json.dumps(record))
        sys.stdout.write("\n]\n")
    else:
        print_table(rows, columns, if_empty=if_empty)


def print_record(record: Any, format: Format) -> None:
    """Print one result that is no list, such as the status, for a program to read."""
    if format is Format.JSON:
        print(json.dumps(plain(record), indent=2))
    else:
        print_rows([record], [], format)


def print_facts(facts: Iterable[tuple[str, str | None]]) -> None:
    """Print labelled lines, leaving out those with nothing to say."""
    known = [(label, text) for label, text in facts if text]
    width = max((len(label) for label, _ in known), default=0)
    for label, text in known:
        print(f"{bold(label.ljust(width))}  {printable(text)}")


def print_heading(text: str) -> None:
    print(f"\n{bold(printable(text))}")


def print_section(heading: str, rows: Sequence[Any], *columns: Column) -> None:
    """Print a table below a heading, or nothing if it has no rows."""
    if rows:
        print_heading(heading)
        print_rows(rows, columns, Format.TABLE)


def remark(text: str) -> None:
    sys.stdout.flush()
    print(printable(text), file=sys.stderr)


def bold(text: str) -> str:
    return f"\x1b[1m{text}\x1b[0m" if sys.stdout.isatty() else text


def _print_csv(records: Iterator[dict[str, Any]], columns: Sequence[Column]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # A CSV file is UTF-8 in every locale.
    writer = csv.writer(sys.stdout, lineterminator="\n")
    first = list(islice(records, 1))
    writer.writerow(first[0] if first else [column.field for column in columns])
    for record in chain(first, records):
        cells = (json.dumps(v) if isinstance(v, list | dict) else v for v in record.values())
        writer.writerow(spreadsheet_safe(c) if isinstance(c, str) else c for c in cells)


def print_table(rows: Iterable[Any], columns: Sequence[Column], *, if_empty: str = "") -> None:
    """Print dataclasses or dicts for people. Without rows, give the remark `if_empty`."""
    if not (records := list(map(plain, rows))):
        if if_empty:
            remark(if_empty)
        return
    lines = [[column.heading or column.field.replace("_", " ") for column in columns]]
    lines += [
        ["" if r[c.field] is None else printable(c.show(r[c.field])) for c in columns]
        for r in records
    ]
    widths = _fitted([max(map(cell_len, cells)) for cells in zip(*lines, strict=True)], columns)
    for number, cells in enumerate(lines):
        line = "  ".join(map(_padded, cells, widths, columns)).rstrip()
        print(line if number else bold(line))


def _fitted(widths: list[int], columns: Sequence[Column]) -> list[int]:
    """Narrow the columns that may be cut, the last first, until the table fits the terminal."""
    if sys.stdout.isatty():
        for n in reversed([n for n, column in enumerate(columns) if column.may_cut]):
            excess = sum(widths) + 2 * (len(widths) - 1) - shutil.get_terminal_size().columns
            widths[n] = min(widths[n], max(widths[n] - excess, _NARROWEST_CUT))
    return widths


def _padded(cell: str, width: int, column: Column) -> str:
    spare = width - cell_len(cell)
    if spare < 0:
        return set_cell_size(cell, width - 1) + "…"
    return " " * spare + cell if column.right else cell + " " * spare
