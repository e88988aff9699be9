"""`frontrank export changes`: the change feed as JSON Lines, with its cursor in a file."""

import json
from collections import Counter
from pathlib import Path

from frontrank.common.errors import JobError, UsageError
from frontrank.common.rows import plain
from frontrank.common.text import counted
from frontrank.features.changes.feed import FeedCursor, follow
from frontrank.formats.destination import writing, writing_uncompressed
from frontrank.storage.database import Database

_LONGEST_CURSOR_FILE = 1000


async def export_changes(
    db: Database, ranking: str, output: Path | None, mode: int, cursor_file: Path
) -> str:
    """Append the new rows, and move the cursor once they are safe. Say what was written."""
    if output and output.resolve() == cursor_file.resolve():
        raise UsageError(f"{output} cannot hold both the rows and the cursor. Name two files.")
    start, counts = _read_cursor(cursor_file), Counter[str]()
    try:
        # The cursor's file is opened first, so that a bad place is refused before any row goes out.
        with (
            writing_uncompressed(cursor_file) as next_cursor,
            writing(output, mode=mode, append=True) as file,
        ):
            async with db.snapshot():
                async for step in follow(db, start, ranking):
                    if step.row:
                        file.write(f"{json.dumps(plain(step.row))}\n".encode())
                        counts[step.row.op] += 1
            next_cursor.write(f"{step.cursor}\n".encode())
    except BrokenPipeError:
        raise JobError("the reader left before the last row. The cursor stays.") from None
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
    except (UsageError, UnicodeError):
        raise UsageError(
            f"{file} holds no cursor of the change feed in UTF-8, and was left alone. "
            "Name a new file to get a whole copy."
        ) from None
