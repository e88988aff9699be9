"""Write batches of named tuples as CSV, JSON Lines or Parquet, and return the count of rows."""

import csv
import io
import json
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import datetime
from typing import Any, BinaryIO, TypeAlias, get_type_hints

from frontrank.common.errors import UsageError
from frontrank.common.text import printable, spreadsheet_safe, timestamp
from frontrank.storage.backends.sqlite import SQLite
from frontrank.storage.backends.sqlite_file import PRIVATE_MODE
from frontrank.storage.database import Database

Batches: TypeAlias = AsyncIterator[Sequence[tuple[Any, ...]]]
_ROW_GROUP_BYTES = 32 << 20


def private_mode(db: Database) -> int:
    """Return the permissions for a copy of crawled text: at most those of the store's own file."""
    store_mode = db.path.stat().st_mode | 0o600 if isinstance(db, SQLite) else PRIVATE_MODE
    return store_mode & PRIVATE_MODE


async def write_csv(file: BinaryIO, kind: type, batches: Batches) -> int:
    hints = get_type_hints(kind)
    file.write(",".join(hints).encode() + b"\n")
    count = 0
    async for rows in batches:
        columns = map(_csv_column, hints, zip(*rows, strict=True))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
        file.write(text.getvalue().encode())
        count += len(rows)
    return count


def _csv_column(name: str, values: tuple[Any, ...]) -> Iterable[object]:
    """Convert a column's values to cells. Links repeat theirs, so each is converted only once."""
    if name == "meta":
        return map(json.dumps, values)
    convert = _lines_cell if name in ("text", "markdown") else _cell
    cells = {value: convert(value) for value in set(values)}
    return map(cells.__getitem__, values)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return _time(value) if isinstance(value, datetime) else value


def _lines_cell(text: Any) -> object:
    """Like `_cell`, but keep the line breaks and tabs that give a text its structure."""
    if text is None:
        return None
    text = text.lstrip()
    if "\ufffd" in printable(text):  # Few texts have a character to replace, and this is slow.
        text = re.sub("[^\n\t]+", lambda run: printable(run[0]), text)
    return spreadsheet_safe(text[:1]) + str(text[1:])


def _time(moment: datetime) -> str:
    return timestamp(moment.timestamp())


async def write_jsonl(file: BinaryIO, kind: type, batches: Batches) -> int:
    names, encode = list(get_type_hints(kind)), json.JSONEncoder(default=_time).encode
    count = 0
    async for rows in batches:
        lines = (encode(dict(zip(names, row, strict=True))) + "\n" for row in rows)
        file.write("".join(lines).encode())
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
        int: pa.int64(),
        float: pa.float64(),
        datetime: pa.timestamp("ms", "UTC"),
        dict[str, str]: pa.map_(pa.string(), pa.string()),
    }
    types |= {python_type | None: arrow_type for python_type, arrow_type in types.items()}
    schema = pa.schema([(name, types[hint]) for name, hint in get_type_hints(kind).items()])
    count, size, pending = 0, 0, []
    with ParquetWriter(file, schema, compression="zstd") as writer:
        async for rows in batches:
            if rows:
                pending.append(pa.record_batch(list(zip(*rows, strict=True)), schema=schema))
                count, size = count + len(rows), size + pending[-1].nbytes
            if size > _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(pending))
                size, pending = 0, []
        if pending:
            writer.write_table(pa.Table.from_batches(pending))
    return count
