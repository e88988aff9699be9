"""Batches of named tuples as CSV, JSON Lines or Parquet. Each writer returns its count of rows."""

import csv
import io
import json
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any, BinaryIO, TypeAlias, get_args, get_type_hints

from frontrank.common.errors import UsageError
from frontrank.common.text import spreadsheet_safe, timestamp
from frontrank.storage.database import Database
from frontrank.storage.sqlite import SQLite
from frontrank.storage.sqlite_file import PRIVATE_MODE

Batches: TypeAlias = AsyncIterator[Sequence[tuple[Any, ...]]]
_ROW_GROUP_BYTES = 32 << 20


def private_mode(db: Database) -> int:
    """Return the permissions for a copy of crawled text: at most those of the store's own file."""
    store_mode = db.path.stat().st_mode | 0o600 if isinstance(db, SQLite) else PRIVATE_MODE
    return store_mode & PRIVATE_MODE


async def write_csv(file: BinaryIO, kind: type, batches: Batches) -> int:
    file.write(",".join(get_type_hints(kind)).encode() + b"\n")
    count = 0
    async for rows in batches:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        file.write(text.getvalue().encode())
        count += len(rows)
    return count


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return _time(value) if isinstance(value, datetime) else value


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
    types = {
        str: pa.string(),
        int: pa.int64(),
        float: pa.float64(),
        datetime: pa.timestamp("ms", "UTC"),
    }
    hints = get_type_hints(kind).items()
    schema = pa.schema([(name, types[(*get_args(hint), hint)[0]]) for name, hint in hints])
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
