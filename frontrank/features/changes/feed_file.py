"""`frontrank export changes`: the change feed as JSON Lines, with its cursor in a file."""

import json
from collections import Counter
from pathlib import Path
from typing import BinaryIO

from frontrank.common.errors import JobError, UsageError
from frontrank.common.rows import plain
from frontrank.common.text import counted
from frontrank.features.changes.cursor import BadCursor, FeedCursor
from frontrank.features.changes.feed import follow
from frontrank.features.export.writers import private_mode
from frontrank.formats.destination import Destination
from frontrank.storage.database import Database

_LONGEST_CURSOR_FILE = 1000


async def export_changes(db: Database, ranking: str, output: Path | None, cursor_file: Path) -> str:
    """Append the new rows, and move the cursor once they are safe. Say what was written."""
    if output and output.resolve() == cursor_file.resolve():
        raise UsageError(f"{output} cannot hold both the rows and the cursor. Name two files.")
    cursor = _read_cursor(cursor_file)
    with Destination(cursor_file) as cursor_place:
        # Opened first, so that a place that cannot be written is refused before any row is.
        next_cursor = cursor_place.open_unpacked(cursor_file)
        try:
            with Destination(output, mode=private_mode(db)) as destination:
                file = destination.open(output, append=True)
                counts, cursor = await _write_rows(db, ranking, cursor, file)
        except BrokenPipeError:
            raise JobError("the reader left before the last row. The cursor stays.") from None
        next_cursor.write(f"{cursor}\n".encode())
    kinds = ", ".join(f"{count:,} {op}" for op, count in counts.items())
    return f"{counted(counts.total(), 'row')} ({kinds})" if kinds else "0 rows"


def _read_cursor(file: Path) -> FeedCursor | None:
    try:
        with file.open(encoding="utf-8-sig") as opened:
            text = opened.read(_LONGEST_CURSOR_FILE).strip()
        return FeedCursor.parse(text) if text else None
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}. Name a file.") from None
    except (BadCursor, UnicodeError):
        raise UsageError(
            f"{file} holds no cursor of the change feed in UTF-8, and was left alone. "
            "Name a new file to get a whole copy."
        ) from None


async def _write_rows(
    db: Database, ranking: str, cursor: FeedCursor | None, file: BinaryIO
) -> tuple[Counter[str], FeedCursor | None]:
    counts: Counter[str] = Counter()
    async with db.snapshot():
        async for step in follow(db, cursor, ranking):
            cursor = step.cursor
            if step.row:
                file.write(f"{json.dumps(plain(step.row))}\n".encode())
                counts[step.row.op] += 1
    return counts, cursor
