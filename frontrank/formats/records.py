"""Read JSON, Parquet and Matrix Market as columns of text, like those of a text table."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from frontrank.common.batches import batched
from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, FileKind, UnclearColumns, choose_by_values
from frontrank.formats.opening import problem, quoted

Columns = dict[str, list[str]]
_BATCH_ROWS, _SAMPLE_ROWS = 50_000, 200


def json_columns(lines: Iterator[str], kind: FileKind, path: Path | str) -> Iterator[Columns]:
    """Read rows that are objects, arrays or bare labels, or one object from labels to numbers."""
    for batch in batched(_json_rows(lines, kind, path), _BATCH_ROWS):
        records = [_as_record(row, kind) for row in batch]
        names = list(dict.fromkeys(chain.from_iterable(records)))
        nested = {name for name, value in records[0].items() if isinstance(value, list | dict)}
        chosen = {} if nested == set(records[0]) else chosen_columns(names, kind, path, records)
        if not chosen or any(chosen[role] in nested for role in kind.labels):
            raise UsageError(
                f"{path} has lists in place of labels, as an adjacency list or a node-link graph "
                f"has. Save it as rows of '{kind.header}'."
            )
        yield {
            role: [_as_text(record.get(name)) for record in records]
            for role, name in chosen.items()
        }


def _json_rows(lines: Iterator[str], kind: FileKind, path: Path | str) -> Iterator[Any]:
    numbered = ((number, line) for number, line in enumerate(lines, start=1) if line.strip())
    start, first = next(numbered)
    if not re.fullmatch(r"\s*\{.*\}\s*", first):  # It is one document, and not JSON Lines.
        first += "".join(lines)
    for number, text in chain([(start, first)], numbered):
        try:
            yield from _rows_of(json.loads(text), kind)
        except json.JSONDecodeError as error:
            line = number + min(error.lineno - 1, text.rstrip().count("\n"))
            message = f"this is not valid JSON ({error.msg}). Correct it."
            raise problem(path, line, message) from None


def _rows_of(value: Any, kind: FileKind) -> list[Any]:
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    if len(value) == 1 and isinstance(only := next(iter(value.values())), list):
        return only
    if kind.numbers and all(isinstance(number, int | float) for number in value.values()):
        is_row = len(kind.named_columns(list(value))) > 1
        return [value] if is_row else list(value.items())
    return [value]


def _as_record(row: Any, kind: FileKind) -> dict[str, Any]:
    if isinstance(row, dict):
        return row
    values = row if isinstance(row, list | tuple) else [row]
    return dict(zip(kind.header.split(","), values, strict=False))


def parquet_columns(file: io.BufferedReader, kind: FileKind, path: Path | str) -> Iterator[Columns]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UsageError(f"{path} is Parquet, which needs frontrank[parquet] installed.") from None
    try:
        on_disk = isinstance(file.raw, io.FileIO) and file.seekable()
        table = pyarrow.parquet.ParquetFile(file if on_disk else io.BytesIO(file.read()))
        schema = table.schema_arrow
        names = [field.name for field in schema if not pyarrow.types.is_temporal(field.type)]
        # Lazily, since a column that its name rules out may be large, or hold what cannot be read.
        samples = table.iter_batches(_SAMPLE_ROWS, columns=names)
        chosen = chosen_columns(names, kind, path, (r for b in samples for r in b.to_pylist()))
        for batch in table.iter_batches(_BATCH_ROWS, columns=list(chosen.values())):
            yield {
                role: list(map(_as_text, batch[name].to_pylist())) for role, name in chosen.items()
            }
    except (pyarrow.ArrowException, OSError) as error:
        raise UsageError(f"{path} is damaged: {quoted(str(error))}. Copy it again.") from None


def matrix_market_columns(lines: Iterator[str], path: Path | str) -> Iterator[Columns]:
    """Read each entry other than 0 as a link from its row to its column. Both count from 1."""
    from scipy.io import mmread
    from scipy.sparse import coo_array

    data = "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode(errors="replace")
    try:
        matrix = coo_array(mmread(io.BytesIO(data)))
    except (ValueError, OverflowError, MemoryError, RuntimeError) as error:
        raise UsageError(f"{path} is no valid Matrix Market file: {quoted(str(error))}") from None
    if matrix.shape[0] != matrix.shape[1]:
        raise UsageError(f"{path} is a Matrix Market matrix that is not square, and so no graph.")
    ends = dict(zip(EDGES.labels, matrix.nonzero(), strict=True))
    for start in range(0, len(ends["source"]), _BATCH_ROWS):
        part = slice(start, start + _BATCH_ROWS)
        yield {role: [str(n + 1) for n in nodes[part].tolist()] for role, nodes in ends.items()}


def chosen_columns(
    names: Sequence[str], kind: FileKind, path: Path | str, records: Iterable[dict[str, Any]] = ()
) -> dict[str, str]:
    """Return the name of the column for each role. Unknown names are judged by the records."""
    if not kind.is_complete(columns := kind.named_columns(names)):
        sample = islice(records, _SAMPLE_ROWS)
        rows = [[_as_text(record.get(name)) for name in names] for record in sample]
        try:
            columns = choose_by_values(kind, names, rows, path)
        except UnclearColumns as error:
            fix = f"Name the columns to be read {kind.header.replace(',', ' and ')}."
            raise UsageError(f"{path}: {quoted(', '.join(names))} {error}. {fix}") from None
    return {role: names[index] for role, index in columns.items()}


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():  # Ids, after a pass through pandas.
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None else str(value).strip()
