"""Write batches of dataclasses as CSV, JSON Lines or Parquet, and return the count of rows."""

import csv
import io
import json
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import Any, BinaryIO, TypeAlias, get_type_hints

from frontrank.common.errors import UsageError
from frontrank.common.rows import plain
from frontrank.common.text import printable, spreadsheet_safe
from frontrank.storage.records import State

Batches: TypeAlias = AsyncIterator[Sequence[Any]]
_ROW_GROUP_BYTES = 32 << 20


async def write_csv(file: BinaryIO, kind: type, batches: Batches) -> int:
    names, count = list(get_type_hints(kind)), 0
    file.write(",".join(names).encode() + b"\n")
    async for rows in batches:
        columns = [_csv_column(name, list(map(attrgetter(name), rows))) for name in names]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
        file.write(text.getvalue().encode())
        count += len(rows)
    return count


def _csv_column(name: str, values: list[Any]) -> Iterable[object]:
    """Convert a column's values to cells. Links repeat theirs, so each is converted only once."""
    if name == "meta":
        return map(json.dumps, values)
    convert = _lines_cell if name in ("text", "markdown") else _cell
    cells = {value: convert(value) for value in set(values)}
    return map(cells.__getitem__, values)


def _cell(value: object) -> object:
    return spreadsheet_safe(value) if isinstance(value, str) else plain(value)


def _lines_cell(text: Any) -> object:
    """Like `_cell`, but keep the line breaks and tabs that give a text its structure."""
    if text is None:
        return None
    text = text.lstrip()
    if "\ufffd" in printable(text):  # Few texts have a character to replace, and this is slow.
        text = re.sub("[^\n\t]+", lambda run: printable(run[0]), text)
    return spreadsheet_safe(text[:1]) + str(text[1:])


async def write_jsonl(file: BinaryIO, kind: type, batches: Batches) -> int:
    encode, count = json.JSONEncoder(default=plain).encode, 0
    async for rows in batches:
        file.write("".join(f"{encode(vars(row))}\n" for row in rows).encode())
        count += len(rows)
    return count


async def write_parquet(file: BinaryIO, kind: type, batches: Batches) -> int:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        message = "Parquet needs pyarrow. Install frontrank with its `parquet` extra."
        raise UsageError(message) from None
    types: dict[Any, Any] = {
        str: pa.string(),
        State: pa.string(),
        int: pa.int64(),
        float: pa.float64(),
        datetime: pa.timestamp("ms", "UTC"),
        dict[str, str]: pa.map_(pa.string(), pa.string()),
    }
    types |= {python_type | None: arrow_type for python_type, arrow_type in types.items()}
    schema = pa.schema([(name, types[hint]) for name, hint in get_type_hints(kind).items()])
    count, group = 0, schema.empty_table()
    with ParquetWriter(file, schema, compression="zstd") as writer:
        async for rows in batches:
            group = pa.concat_tables([group, pa.Table.from_pylist(list(map(vars, rows)), schema)])
            count += len(rows)
            if group.nbytes > _ROW_GROUP_BYTES:
                writer.write_table(group)
                group = schema.empty_table()
        writer.write_table(group)
    return count
